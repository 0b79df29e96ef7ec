"""Reports for people: one description, written as HTML, Word or Excel.

report        what a report is made of, and `write_report`
grids         its tables
language      its text, numbers and money in the reader's language, currency and unit
translations  the French, read from the .po files of fr/
charts, maps  one look for every picture
formats/      the three writers

Every other module describes the report of one workflow.
"""
