"""Pictures of text, read by OCR. Only `ink` and `cleaning` need numpy, and they are imported when a picture is met.

recognition  `read_scan`: a picture's rows, the figures that are unsure, or why it was not read
pictures     opening picture files, within the limits
ink          the letters in a picture, which tell a page from a photograph
cleaning     a page made upright, level and of one size, with its ruled lines taken out
tesseract    running Tesseract
ocr_phrases  its words gathered into phrases
misreadings  doubts about what arithmetic cannot check: the claim number, the date and the deductible
"""
