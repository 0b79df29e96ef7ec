"""From the phrases on a page, of a PDF or of a scan, to the rows of a document.

page_rows   the pages' rows, as a document's body and margins
margins     which rows are running headers and footers
paragraphs  which lines carry on a paragraph
ruled_rows  the rows of a table with drawn lines
boxes       phrases and their places, and the rows of a table without lines
"""
