"""From the phrases on a page, of a PDF or of a scan, to the rows of a document.

page_rows   a page's rows, with its running header and footer apart
ruled_rows  the rows of a table with drawn lines
boxes       phrases and their places, and the rows of a table without lines
"""
