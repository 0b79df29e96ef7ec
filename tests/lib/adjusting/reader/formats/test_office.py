import io
import os
import subprocess
import sys
import time
import zipfile
from datetime import date
from pathlib import Path

import docx
import pytest
from docx.oxml import parse_xml

from archives import compound_file, needs_libreoffice, zipped
from documents import OPENING, W, blocks, word
from perilkit.adjusting.reader import extract_reports
from perilkit.adjusting.reader.formats.office.conversion import LIBREOFFICE
from perilkit.adjusting.reader.formats.office.preparation import prepared
from perilkit.adjusting.reader.formats.programs import Program
from reader_cases import EXPECTED, PLAIN, read, some

RTF = rb"{\rtf1 %s}"
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="the stand-in is a shell script, watched in /proc")


def as_html(sketch):
    def html(block):
        if isinstance(block, str):
            return f"<p>{block}</p>"
        return "<table>" + "".join("<tr><td>" + "<td>".join(row) for row in block) + "</table>"

    return f"<html><body>{''.join(map(html, blocks(sketch)))}</body></html>"


def full_word_file():
    """A report whose date is a field, which shows the day on which it is saved."""
    report = docx.Document()
    report.add_paragraph("RAPPORT D'EXPERTISE\nN° de sinistre : 19-0012345")
    field = parse_xml(f"<w:fldSimple {W} w:instr='DATE \\@ \"dd/MM/yyyy\"'><w:r><w:t>1</w:t></w:r></w:fldSimple>")
    report.add_paragraph("Date du rapport : ")._p.append(field)
    for block in blocks(PLAIN):
        if isinstance(block, str):
            report.add_paragraph(block)
            continue
        table = report.add_table(len(block), len(block[0]))
        for row, texts in zip(table.rows, block, strict=True):
            for cell, text in zip(row.cells, texts, strict=False):
                cell.text = text
    report.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.long
@needs_libreoffice
def test_each_format_is_told_by_its_content_and_keeps_its_saved_date(tmp_path):
    (tmp_path / "a.docx").write_bytes(full_word_file())
    for kind in ("doc", "rtf", "odt"):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        command = [LIBREOFFICE.find(), profile, "--headless", "--convert-to", kind, "--outdir", "reports", "a.docx"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    folder = tmp_path / "reports"
    today = f"{date.today():%d/%m/%Y}"

    def backdated(content, encoding="ascii"):
        assert today.encode(encoding) in content
        return content.replace(today.encode(encoding), "14/03/2019".encode(encoding))

    (folder / "a.doc").write_bytes(backdated((folder / "a.doc").read_bytes(), "utf-16-le"))
    for name in ("rich.doc", "a.rtf"):
        (folder / name).write_bytes(backdated((folder / "a.rtf").read_bytes()))
    with zipfile.ZipFile(folder / "a.odt") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    (folder / "a.odt").write_bytes(zipped(parts | {"content.xml": backdated(parts["content.xml"])}))
    (folder / "page.doc").write_bytes(as_html(OPENING + PLAIN).encode("cp1252"))
    (folder / "word.doc").write_bytes(word(OPENING + PLAIN))
    rows = extract_reports(folder).reports.collect().to_dicts()
    assert [some(row, EXPECTED) | {"report_date": str(row["report_date"])} for row in rows] == [EXPECTED] * 6


def test_nothing_that_points_elsewhere_reaches_the_converter():
    address = "https://example.org/logo.png"
    fields = {"WordDocument": bytes(64), "Data": address.encode() + address.encode("utf-16-le")}
    files = {
        "doc": compound_file(fields),
        "rtf": RTF % rb'{\field{\*\fldinst INCLUDEPICTURE "%s"}}' % address.encode(),
        "html": f"<body background='{address}'><img src='{address}'><link href='{address}'>text</body>".encode(),
        "odt": zipped({"META-INF/manifest.xml": "", "content.xml": f'<draw:image xlink:href="{address}"/>'}),
    }
    for extension, content in files.items():
        assert b"://" not in prepared(content, extension).replace(b"\0", b"")


def test_a_file_cut_short_is_not_read_as_far_as_it_goes():
    for content in (RTF % b"{Total 600,00}", as_html(PLAIN).encode()):
        assert "cut short" in read(content[: -15 if content.startswith(b"<") else -1])["reason"]


def test_a_missing_converter_is_named_once_and_nothing_is_cached(perilkit, write, monkeypatch):
    monkeypatch.setattr(Program, "find", lambda self: None)
    for name in ("a.rtf", "b.doc"):
        write(RTF % b"text", name)
    for _ in range(2):
        outcome = perilkit("extract-reports", ".")
        assert outcome.table["status"].to_list() == ["error"] * 2
        assert (outcome.err.count("to install it"), "2 read" in outcome.err) == (1, True)


@pytest.fixture
def hanging(tmp_path, monkeypatch):
    """A converter that hangs, with a child, on a file that says so. The result gives the child's id, once known."""
    for name in ("bin", "temporary", "reports"):
        (tmp_path / name).mkdir()
    (tmp_path / "sound.docx").write_bytes(word(OPENING + PLAIN))
    (tmp_path / "bin/soffice").write_text(f"""#!/bin/sh
for name in "$@"; do case $name in *.rtf)
    if grep -q hang "$name"; then sleep 600 & echo $! > {tmp_path}/child; wait; fi
    cp {tmp_path}/sound.docx "converted/${{name%.rtf}}.docx"
esac; done""")
    (tmp_path / "bin/soffice").chmod(0o755)
    for name, text in {"a": b"sound", "b": b"hang", "c": b"sound"}.items():
        (tmp_path / f"reports/{name}.rtf").write_bytes(RTF % text)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    return lambda: (tmp_path / "child").exists() and (tmp_path / "child").read_text().strip()


def comes_true(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.05)
    return False


def has_ended(process_id):
    try:
        return ") Z" in Path(f"/proc/{process_id}/stat").read_text()
    except OSError:
        return True


@posix_only
def test_a_converter_that_hangs_is_stopped_and_costs_one_row(hanging, tmp_path, monkeypatch):
    monkeypatch.setenv("PERILKIT_MAX_SECONDS", "1")
    reports = extract_reports(tmp_path / "reports").reports.collect()
    assert reports["status"].to_list() == ["ok", "error", "ok"]
    assert "PERILKIT_MAX_SECONDS" in reports["reason"][1]
    assert comes_true(lambda: has_ended(hanging()))


@posix_only
@pytest.mark.long
@pytest.mark.parametrize(("stop", "jobs"), [(2, 1), (2, 2), (9, 2)])
def test_an_interrupt_stops_the_converter_and_leaves_no_copy(hanging, tmp_path, stop, jobs):
    for rank in range(40):
        (tmp_path / f"reports/d{rank}.rtf").write_bytes(RTF % b"sound")
    script = "from perilkit_cli.main import main; main()"
    command = [sys.executable, "-c", script, "extract-reports", "reports", "--no-cache", "--jobs", str(jobs)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        assert comes_true(hanging)
        process.send_signal(stop)
        assert comes_true(lambda: has_ended(hanging()))
    temporary = tmp_path / "temporary"
    assert comes_true(lambda: not any(".rtf" in name for _, _, names in os.walk(temporary) for name in names))
