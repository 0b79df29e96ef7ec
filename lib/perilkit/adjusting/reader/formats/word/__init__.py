"""Word files.

package     `read_word`: the parts of the archive that print
pictures    pasted pictures that hold figures
part        one part's paragraphs and tables, as rows
paragraphs  the text that a paragraph prints
markup      the XML's names and values, and the styles
"""
