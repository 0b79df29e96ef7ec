import io
import zipfile

import pytest

from documents import W, paragraph, run
from perilkit.adjusting.reader.word import read_word


def lines(body):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("word/document.xml", f"<w:document {W}><w:body>{body}</w:body></w:document>")
    return [row.text for row in read_word(content.getvalue()).body]


@pytest.mark.parametrize(
    ("font", "code", "text"), [("Symbol", "F02D", "-120"), ("Arial", "2212", "-120"), ("Wingdings", "F02D", "120")]
)
def test_an_inserted_minus_sign_is_kept(font, code, text):
    assert lines(paragraph(f'[[<w:r><w:sym w:font="{font}" w:char="{code}"/></w:r>]]120')) == [text]


def test_a_deleted_paragraph_mark_joins_two_paragraphs():
    cut = f"<w:p><w:pPr><w:rPr><w:del/></w:rPr></w:pPr>{run('Total 1 ')}</w:p>"
    assert lines(cut + paragraph("200") + cut) == ["Total 1 200", "Total 1"]
