"""PDFs.

pages      `read_pdf`: each page's text and pictures, in order
seen_page  a page as it is seen, upright and without invisible text
pictures   the parts of a page that are pictures, drawn for OCR
phrases    a page's characters, gathered into phrases
strokes    the lines drawn on it
"""
