"""What Word prints of its markup, by ECMA-376 part 1."""

import io
import zipfile

import pytest

from documents import LINKS, OPENING, W, body, paragraph, run
from perilkit.adjusting.reader.formats.word.package import read_word
from reader_cases import TABLE, read

R = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
UP = '<w:vertAlign w:val="superscript"/>'
SUMMED = f"{OPENING}{TABLE}Total | 4 020,00 € | 1 124,00 € | 2 896,00 €\n"


def packed(xml, **parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("word/document.xml", f'<w:document {W} xmlns:r="{R}"><w:body>{xml}</w:body></w:document>')
        links = (f'<Relationship Id="{name}" Type="{R}/{name.strip("12")}" Target="{name}.xml"/>' for name in parts)
        archive.writestr("word/_rels/document.xml.rels", LINKS.format("".join(links)))
        for name, inner in parts.items():
            archive.writestr(f"word/{name}.xml", f"<w:{name} {W}>{inner}</w:{name}>")
    return content.getvalue()


def lines(xml, **parts):
    return [row.text for row in read_word(packed(xml, **parts)).body]


def marked(text, properties=UP):
    return f"[[<w:r><w:rPr>{properties}</w:rPr><w:t>{text}</w:t></w:r>]]"


def style(name, kind, properties="", base=""):
    based = f'<w:basedOn w:val="{base}"/>' * bool(base)
    return f'<w:style w:type="{kind}" w:styleId="{name}">{based}<w:rPr>{properties}</w:rPr></w:style>'


@pytest.mark.parametrize(
    ("font", "code", "text"),
    [
        *[("Symbol", "F02D", "-120"), ("Arial", "2212", "-120"), ("Wingdings", "F02D", "120")],
        *[("Symbol", "F0A0", "€120"), ("Wingdings", "F0A0", "120")],
    ],
)
def test_an_inserted_sign_is_read_in_its_font(font, code, text):
    assert lines(paragraph(f'[[<w:r><w:sym w:font="{font}" w:char="{code}"/></w:r>]]120')) == [text]


def test_a_deleted_paragraph_mark_joins_two_paragraphs():
    cut = f"<w:p><w:pPr><w:rPr><w:del/></w:rPr></w:pPr>{run('Total 1 ')}</w:p>"
    assert lines(cut + paragraph("200") + cut) == ["Total 1 200", "Total 1"]


@pytest.mark.parametrize(
    ("written", "text"),
    [
        (f"1 200{marked('1')} €", "1 200 €"),
        (f"1 200,00{marked('(')}{marked('12')}{marked(')')}", "1 200,00"),
        (f"1 200,00{marked('12')}", "1 200,00"),
        (f"{marked('1')}150 €", "150 €"),
        ("150" + marked("1,2", '<w:position w:val="8"/>'), "150"),
        ("150" + marked("3", '<w:rStyle w:val="Mark"/>'), "150"),
        ('150[[<w:r><w:footnoteReference w:customMarkFollows="1" w:id="2"/><w:t>4</w:t></w:r>]]', "150"),
        (f"40 m{marked('2')} et 3m{marked('3')}, maximum{marked('2')}", "40 m² et 3m³, maximum"),
        (f"le 1{marked('er')} mars, n{marked('o')} 7", "le 1er mars, no 7"),
        (f"1 200€{marked('50')} et 12,{marked('50')}", "1 200€50 et 12,50"),
        (marked("50"), "50"),
    ],
)
def test_a_raised_mark_does_not_join_a_number(written, text):
    document = read_word(packed(paragraph(written), styles=style("Mark", "character", UP)))
    assert ([row.text for row in document.body], document.doubts) == ([text], [])


def test_a_mark_after_the_deductible():
    row = read(f"{SUMMED}Franchise : 150{marked('1')} €")
    assert (row["status"], row["deductible"]) == ("ok", 150)
    assert "may be cents" in read(f"{SUMMED}Franchise : 150{marked('50')} €")["reason"]


@pytest.mark.parametrize(
    ("of_paragraph", "of_run", "is_printed"),
    [
        ("Hidden", "", False),
        ("Heir", "", False),
        ("Shown", "", True),
        ("", '<w:rStyle w:val="Gone"/>', False),
        ("", '<w:rStyle w:val="Struck"/>', False),
        ("Hidden", '<w:vanish w:val="0"/>', True),
        ("Hidden", '<w:rStyle w:val="Gone"/>', True),  # two styles toggle it twice
        ("Hidden", "<w:vanish/>", False),
        ("Loop", "<w:rPrChange><w:rPr><w:strike/></w:rPr></w:rPrChange>", True),
    ],
)
def test_styles_hide_text(of_paragraph, of_run, is_printed):
    styles = [
        *(style("Hidden", "paragraph", "<w:vanish/>"), style("Heir", "paragraph", base="Hidden")),
        *(style("Shown", "paragraph", '<w:vanish w:val="0"/>', "Hidden"), style("Loop", "paragraph", base="Loop")),
        *(style("Gone", "character", "<w:vanish/>"), style("Struck", "character", "<w:strike/>")),
    ]
    xml = paragraph(f'[[<w:pPr><w:pStyle w:val="{of_paragraph}"/></w:pPr>]]' + marked("900", of_run))
    assert lines(xml, styles="".join(styles)) == ["900"] * is_printed


def test_notes_are_read_after_the_body_if_it_refers_to_them():
    notes = "".join(f'<w:footnote w:id="{n}">{paragraph(f"Franchise : {n}0 €")}</w:footnote>' for n in (15, 30))
    kept, deleted = (f'<w:r><w:footnoteReference w:id="{n}"/></w:r>' for n in (15, 30))
    xml = body(f"{SUMMED}Sous réserve[[{kept}<w:del>{deleted}</w:del>]]")
    assert read(packed(xml, footnotes=notes))["deductible"] == 150
    assert "150.00 at footnote 1" in read(packed(xml + paragraph("Franchise : 90 €"), footnotes=notes))["reason"]


def test_only_the_result_of_a_field_prints():
    begin, separate, end = (f'[[<w:r><w:fldChar w:fldCharType="{k}"/></w:r>]]' for k in ("begin", "separate", "end"))
    inner = f"{begin}[[<w:r><w:instrText>REF a</w:instrText></w:r>]]{separate}1{end}"
    assert lines(paragraph(f"Franchise {begin}{inner}{separate}150{end} €")) == ["Franchise 150 €"]
    assert lines(paragraph(f"a{begin}{inner}") + paragraph(f"2{end}b") + paragraph(f"{begin}c")) == ["ab", "c"]


def test_one_of_several_renderings_is_read():
    def either(*choices, fallback):
        inner = "".join(f"<m:Choice>{each}</m:Choice>" for each in choices) + f"<m:Fallback>{fallback}</m:Fallback>"
        return f'<m:AlternateContent xmlns:m="m">{inner}</m:AlternateContent>'

    assert lines(either(paragraph("1"), paragraph("1"), fallback=paragraph("1"))) == ["1"]
    assert lines(paragraph(f"[[<w:r>{either('<w:drawing/>', fallback='<w:t>-</w:t>')}</w:r>]]5")) == ["-5"]


@pytest.mark.parametrize(("switch", "text"), [("", []), ('w:val="0"', ["150"])])
def test_a_prompt_is_left_out_only_while_it_shows(switch, text):
    control = f"<w:sdt><w:sdtPr><w:showingPlcHdr {switch}/></w:sdtPr><w:sdtContent>{run('150')}</w:sdtContent></w:sdt>"
    assert lines(paragraph(f"[[{control}]]")) == text


def test_moved_text_and_deleted_cells_count_once():
    moved = paragraph(f"[[<w:moveFrom>{run('9')}</w:moveFrom>]]1[[<w:moveTo>{run('9')}</w:moveTo>]]")
    cell = f"<w:tc><w:tcPr><w:cellDel/></w:tcPr>{paragraph('7')}</w:tc><w:tc>{moved}</w:tc>"
    (row,) = read_word(packed(f'<w:tbl><w:tr><w:trPr><w:gridBefore w:val="2"/></w:trPr>{cell}</w:tr></w:tbl>')).body
    assert [(each.text, each.left) for each in row.cells] == [("19", 3)]


def test_a_merge_whose_first_row_was_deleted_does_not_take_the_label_above():
    xml = body("Contenu | Tapis\nImmobilier | Sol\n^ | Parquet").split("<w:tr>")
    xml[2] = f"<w:trPr><w:del/></w:trPr>{xml[2]}"
    rows = read_word(packed("<w:tr>".join(xml))).body
    assert [[cell.text for cell in row.cells] for row in rows] == [["Contenu", "Tapis"], ["Parquet"]]


@pytest.mark.parametrize(
    ("kind", "section", "settings", "is_printed"),
    [
        *[("first", "", "", False), ("first", "<w:titlePg/>", "", True), ("default", "", "", True)],
        *[("even", "<w:titlePg/>", "", False), ("even", "", "<w:evenAndOddHeaders/>", True)],
    ],
)
def test_a_header_that_is_turned_off_gives_no_claim_number(kind, section, settings, is_printed):
    xml = body(SUMMED.replace("N° de sinistre : 19-0012345", ""))
    xml += f'<w:sectPr><w:headerReference w:type="{kind}" r:id="header1"/>{section}</w:sectPr>'
    row = read(packed(xml, header1=paragraph("N° de sinistre : 18-0099999"), settings=settings))
    assert (row["status"], row["claim_id"]) == (("ok", "18-0099999") if is_printed else ("review", None))


@pytest.mark.parametrize(
    ("sketch", "status"), [(SUMMED, "review"), ("Madame, Monsieur, voici", "review"), ("", "error")]
)
def test_imported_text_is_not_passed_over(sketch, status):
    row = read(packed(body(sketch) + '<w:altChunk r:id="chunk"/>'))
    assert (row["status"], "imported from another file" in row["reason"]) == (status, True)
