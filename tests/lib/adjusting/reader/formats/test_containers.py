import hashlib
import unicodedata

import pytest

from archives import compound_file, mail, outlook_message, photograph, printed, saved, zipped
from documents import OPENING, pdf, word
from perilkit.adjusting.reader import extract_reports
from reader_cases import PLAIN

REPORT = word(OPENING + PLAIN)
OTHER = pdf(OPENING.replace("12345", "54321") + PLAIN)


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(name, content, columns=("file", "status", "claim_id"), **options):
        (tmp_path / name).write_bytes(content)
        return extract_reports(name, **options).reports.select(columns).collect().rows()

    return read


def test_each_member_of_a_zip_folder_is_a_row(rows, said):
    name = unicodedata.normalize("NFD", "dégâts/été.docx")
    inner = zipped({"b.pdf": OTHER})
    files = {name: REPORT, f"__MACOSX/{name}": b"x", "~$a.docx": b"x", "notes.txt": b"x", "../more.zip": inner}
    assert rows("a.zip", zipped(files)) == [
        ("a.zip/dégâts/été.docx", "ok", "19-0012345"),
        ("a.zip/more.zip/b.pdf", "ok", "19-0054321"),
    ]
    assert "1 file of other kinds: .txt" in said()
    assert rows("a.zip", zipped({"a.docx": REPORT}), ["sha256"]) == [(hashlib.sha256(REPORT).hexdigest(),)]


@pytest.mark.parametrize("encoding", ["cp850", "cp1252", "utf-8"])
def test_an_accented_name_is_read_in_any_usual_encoding(rows, encoding):
    stored = "dégât".encode(encoding)
    content = zipped({"Q" * len(stored) + ".docx": REPORT}).replace(b"Q" * len(stored), stored)
    assert rows("a.zip", content, ["file"]) == [("a.zip/dégât.docx",)]


def test_an_encrypted_member_costs_only_its_own_row(rows):
    content = bytearray(zipped({"a.pdf": OTHER, "b.pdf": OTHER}))
    content[content.rindex(b"PK\1\2") + 8] |= 1
    (first, _), (second, reason) = rows("a.zip", content, ["status", "reason"])
    assert (first, second, "encrypted" in reason) == ("ok", "error", True)


def test_attachments_are_read_and_logos_are_not(rows):
    pictures = ("logo.png", saved(printed("Cabinet d'expertise\nTél. 01 00 00 00 00"))), ("1.jpg", saved(photograph()))
    forwarded = mail(("pièces.zip", zipped({"c.docx": REPORT})), ("Rapport du 14.03.2019", OTHER))
    assert rows("a.eml", mail(("é.docx", REPORT), *pictures, ("é.docx", OTHER), forwarded).as_bytes()) == [
        ("a.eml/é.docx", "ok", "19-0012345"),
        ("a.eml/é (2).docx", "ok", "19-0054321"),
        ("a.eml/forwarded.eml/pièces.zip/c.docx", "ok", "19-0012345"),
        ("a.eml/forwarded.eml/Rapport du 14.03.2019", "ok", "19-0054321"),
    ]


def test_outlook_attachments_are_read_through_a_forwarded_message(rows):
    message = outlook_message(("é.docx", REPORT), ("TR: rapport", outlook_message(("b.pdf", OTHER + bytes(4000)))))
    assert rows("a.msg", compound_file(message)) == [
        ("a.msg/é.docx", "ok", "19-0012345"),
        ("a.msg/TR: rapport/b.pdf", "ok", "19-0054321"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "status"),
    [
        ("a.eml", mail().as_bytes(), "not_report"),
        ("a.eml", mail(("a.docx", REPORT)).as_bytes()[:-60], "error"),
        ("a.zip", zipped({"a.pdf": OTHER})[:-30], "error"),
        ("a.msg", compound_file(outlook_message(("a.docx", REPORT)))[:1500], "error"),
    ],
    ids=["no attachment", "eml", "zip", "msg"],
)
def test_an_empty_or_damaged_container_still_has_a_row(rows, name, content, status):
    assert rows(name, content, ["status"]) == [(status,)]


@pytest.mark.parametrize(("name", "most"), [("MEMBERS", 2), ("UNPACKED_BYTES", 3000), ("FILE_BYTES", 500)])
def test_limits_count_what_is_nested(rows, monkeypatch, name, most):
    monkeypatch.setenv(f"PERILKIT_MAX_{name}", str(most))
    ((status, reason),) = rows(
        "a.zip", zipped({"b.zip": zipped({"a.pdf": OTHER, "b.pdf": OTHER})}), ["status", "reason"]
    )
    assert (status, f"PERILKIT_MAX_{name}" in reason) == ("error", True)


def test_members_are_cached_corrected_and_protected(perilkit, write):
    write(zipped({"a.docx": REPORT, "2019/b.docx": REPORT}), "all.zip")
    first = perilkit("extract-reports", "all.zip")
    again = perilkit("extract-reports", "all.zip")
    assert (again.data, "0 read, 2 unchanged" in again.err) == (first.data, True)
    fixes = write("file,claim_id\nb.docx,7\nall.zip/a.docx,8\n")
    assert perilkit("extract-reports", "all.zip", "--overrides", fixes).table["claim_id"].to_list() == [8, 7]
    assert perilkit("extract-reports", "all.zip", "--to", "csv", "-o", "all.zip").refused(2, "also an input")
    assert perilkit("extract-reports", "all.zip", "--show", "text").table["file"][-1] == "all.zip/2019/b.docx"
