"""Reports for people: one description, written as HTML, Word or Excel.

report        what a report is made of, and `write_report`
grids         its tables
language      its text, numbers and money in the reader's language, currency and unit
translations  the French, read from the .po files of fr/
charts, maps  one look for every picture
cautions      which warnings a first page gives, and in what words
formulas      a spreadsheet's formula together with its value
workings      sheets of such formulas
formats/      the three writers

Every other folder describes the reports of one workflow.
"""
