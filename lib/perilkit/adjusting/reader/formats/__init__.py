"""From a file's bytes to a document: `opening` tells the format, and hands over to one of the folders.

containers/   the documents within zip folders and e-mails
office/       .doc, .rtf, .odt and web pages, turned into .docx by LibreOffice
word/, pdf/   .docx files and PDFs
scans/        pictures of text, by OCR
page_layout/  the phrases on a page, of a PDF or of a scan, as rows
programs      finding, running and stopping LibreOffice and Tesseract
superscripts  note marks, in Word files and PDFs
alignment     the columns of lines that are not in a table
"""
