"""Other word processors' formats, which LibreOffice turns into .docx.

conversion   running LibreOffice on a batch of files
preparation  telling the formats apart, and making a file safe to convert
"""
