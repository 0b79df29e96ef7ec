import hashlib
import os
import tomllib
from pathlib import Path

import polars as pl
import pytest

from documents import OPENING, word
from perilkit.adjusting.reader.text.vocabulary import read_entries
from reader_cases import PLAIN

STORED = Path(__file__).parents[1] / "fixtures/reports"
UNKNOWN = OPENING + PLAIN.replace("Contenu", "Aquarium")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "reports/2019").mkdir(parents=True)
    files = {"a.docx": word(OPENING + "Assuré : M. Exemple, 3 rue du Puits\n" + PLAIN), "2019/b.DOCX": word(UNKNOWN)}
    for name, content in {**files, "c.docx": b"PK", "~$a.docx": b"lock", "photo.jpg": b""}.items():
        (tmp_path / "reports" / name).write_bytes(content)
    return tmp_path / "reports"


def test_each_file_has_a_row_and_no_free_text(perilkit, folder):
    outcome = perilkit("extract-reports", "reports")
    assert outcome.out.startswith("file,status,reason,claim_id,policy_id,report_date,finishes,building,contents,other,")
    assert outcome.table.select("file", "status", "total").rows() == [
        ("reports/a.docx", "ok", 4020),
        ("reports/c.docx", "error", None),
        ("reports/2019/b.DOCX", "review", 4020),
    ]
    assert "Exemple" not in outcome.out
    assert "Passed over 1 file of other kinds: .jpg" in outcome.err
    items = perilkit("extract-reports", "reports/2019/*", "--show", "items").table
    assert items.select("place", "label", "item", "amount").row(2) == ("table 1, row 4", "Aquarium", None, 500)


def test_a_rerun_reads_only_what_changed(perilkit, folder):
    first = perilkit("extract-reports", "reports")
    again = perilkit("extract-reports", "reports")
    assert again.data == first.data
    assert "(1 read, 2 unchanged)" in again.err  # an unreadable file is tried again
    before = (folder / "a.docx").stat()
    (folder / "a.docx").write_bytes(word(UNKNOWN))
    os.utime(folder / "a.docx", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert perilkit("extract-reports", "reports").table["status"][0] == "review"
    assert perilkit("extract-reports", "reports", "--basis", "net").table["total"][0] == 2896


def test_a_bad_cache_costs_only_time(perilkit, folder, write):
    sound = perilkit("extract-reports", "reports", "--cache", "kept")
    write((folder.parent / "kept").read_bytes()[:100] + bytes(5000), "kept")
    again = perilkit("extract-reports", "reports", "--cache", "kept")
    assert (again.data, "cannot be used" in again.err) == (sound.data, True)
    assert perilkit("extract-reports", "reports", "--cache", write("a,b\n")).refused(1, "some other file")


def test_the_vocabulary_can_be_extended(perilkit, folder, write):
    words = write('[materials]\ncontents = ["aquariums"]\n', "words.toml")
    row = perilkit("extract-reports", "reports/2019", "--vocabulary", words).table.row(0, named=True)
    assert (row["status"], row["contents"]) == ("ok", 500)
    write('[materials]\ncontent = ["aquarium"]\n', "words.toml")
    assert perilkit("extract-reports", "reports", "--vocabulary", words).refused(1, "no key content", "contents")


@pytest.mark.parametrize(
    ("overrides", "status", "contents"),
    [
        ('file,field,value,place\nb.DOCX,item,contents,"table 1, row 4"\n', "ok", 500),
        ("file;place;item\n2019\\b.DOCX;table 1, row 4;Contents\n", "ok", 500),
        ("file;contents;status\nb.DOCX;450,50;ok\n", "ok", 450.5),
        ("file,field,value\nb.DOCX,contents,450\n", "review", 450),
        ("file,field,value\nb.DOCX,contents,500\n", "ok", 500),
        ("file,field,value\nb.DOCX,claim_id,7\n", "review", 0),
        ("file,status,sha256\nb.DOCX,ok,0000\n", "review", 0),
    ],
)
def test_corrections_come_back_through_a_file(perilkit, folder, write, overrides, status, contents):
    row = perilkit("extract-reports", "reports", "--overrides", write(overrides)).table.row(2, named=True)
    assert (row["status"], row["contents"]) == (status, contents)


def test_corrections_follow_the_rules_for_dates_numbers_and_french_names(perilkit, folder, write):
    def corrected(rows, *options):
        overrides = write(f"Fichier;Champ;Valeur;Remarques\n{rows}\n".encode("cp1252"))
        return perilkit("extract-reports", "reports/a.docx", "--overrides", overrides, *options)

    day = "a.docx;Date du rapport;05/07/2021;déjà vu"
    assert corrected(day).refused(1, "row 2", "--date-order")
    assert corrected(day, "--date-order", "month-first").table["report_date"][0] == "2021-05-07"
    assert corrected(f"{day}\na.docx;visit_date;25/06/2021;").table["report_date"][0] == "2021-07-05"
    assert corrected("a.docx;Franchise;1.250;", "--decimal", "comma").table["deductible"][0] == 1250


def test_a_correction_moves_one_line_of_a_row_whose_items_run_across(perilkit, write):
    write(word(OPENING + "|Embellissements|Immobilier|Mobilier|Total\n|100,00|200,00|400,00|700,00\n"), "a.docx")
    lines = perilkit("extract-reports", "a.docx", "--show", "items").table
    assert lines["place"].n_unique() == lines.height == 3
    overrides = write(f"file;place;item\na.docx;{lines['place'][2]};other\n")
    row = perilkit("extract-reports", "a.docx", "--overrides", overrides).table
    assert row.select("finishes", "building", "contents", "other").row(0) == (100, 200, 0, 400)


def test_a_correction_that_moves_several_lines_is_for_review(perilkit, write):
    write(word(OPENING + "Embellissements : 100,00 € ; mobilier : 400,00 €\nTotal : 500,00 €\n"), "a.docx")
    (place,) = perilkit("extract-reports", "a.docx", "--show", "items").table["place"].unique()
    row = perilkit("extract-reports", "a.docx", "--overrides", write(f"file;place;item\na.docx;{place};other\n")).table
    assert (row["status"][0], "moves 2 lines" in row["reason"][0]) == ("review", True)


def test_an_unedited_copy_of_the_output_corrects_nothing(perilkit, folder, write):
    first = perilkit("extract-reports", "reports")
    assert perilkit("extract-reports", "reports", "--overrides", write(first.data)).data == first.data


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("file,field,value\na.docx,totl,3\n", ["row 2", "'totl' is not a field"]),
        ("file,field,value\na.docx,building,1.234\n", ["row 2", "'1.234'", "a number"]),
        ("file,field,value\na.docx,item,other\n", ["needs the line's place"]),
        ('file,place,item\na.docx,"table 9, row 1",other\n', ["table 9, row 1"]),
    ],
)
def test_a_bad_correction_is_refused(perilkit, folder, write, overrides, words):
    assert perilkit("extract-reports", "reports", "--overrides", write(overrides)).refused(1, *words)


def test_a_stored_vocabulary_still_opens_whole(perilkit, folder):
    path = STORED / "vocabulary.toml"
    entries = read_entries([path])
    for group, meanings in tomllib.loads(path.read_text("utf-8")).items():
        assert {key: entries[group][key][-len(phrases) :] for key, phrases in meanings.items()} == meanings
    row = perilkit("extract-reports", "reports/2019", "--vocabulary", str(path)).table
    assert row.select("status", "contents").row(0) == ("ok", 500)


def test_stored_corrections_still_open_whole(perilkit, folder):
    def corrected(shape):
        return perilkit("extract-reports", "reports", "--overrides", str(STORED / f"overrides-by-{shape}.csv")).table

    assert corrected("field").select("status", "claim_id", "report_date", "deductible", "contents").rows() == [
        ("ok", "19-0054321", "2019-03-15", 200, 500),
        ("not_report", None, None, None, None),
        ("ok", "19-0012345", "2019-03-14", 150, 500),
    ]
    assert corrected("line").select("status", "contents").row(2) == ("ok", 500)
    stored = pl.read_csv(STORED / "overrides-by-file.csv").drop("reason", "overridden", "sha256")
    assert corrected("file").select(stored.columns).row(2) == stored.row(0)


def test_the_report_names_its_inputs_and_a_checksum_of_the_set(perilkit, folder):
    (folder / "gone.pdf").symlink_to("nowhere")
    perilkit("extract-reports", "reports/*/*.DOCX", "reports", "--report", "read.html")
    own = sorted(hashlib.sha256((folder / n).read_bytes()).hexdigest() for n in ("a.docx", "c.docx", "2019/b.DOCX"))
    whole = hashlib.sha256(("\n".join(own) + "\n").encode()).hexdigest()
    page = (folder.parent / "read.html").read_text()
    assert f"set of 3 files is {whole}. It leaves out 1 file" in page
    assert "reports/*/*.DOCX" in page


def test_bad_calls(perilkit, folder):
    assert perilkit("extract-reports", "nowhere").refused(1, "no such file or folder")
    assert perilkit("extract-reports", "reports", "--show", "text", "--basis", "net").refused(2, "--show text")
    assert perilkit("extract-reports", "reports", "--to", "csv", "-o", "reports/a.docx").refused(2, "also an input")
    over_a_report = ["--show", "text", "--to", "csv", "-o", "reports/a.docx"]
    assert perilkit("extract-reports", "reports", *over_a_report).refused(2, "also an input")


def test_the_sample_is_read_as_its_truth_says_on_any_number_of_cores(perilkit, help_example, tmp_path):
    perilkit("sample", "reports", "book", "--claims", "80")
    assert help_example("extract-reports", tmp_path / "book").table["files"].sum() > 80
    one = perilkit("extract-reports", "reports", "--no-cache", "--jobs", "1", "--report", "read.html")
    assert perilkit("extract-reports", "reports", "--no-cache", "--jobs", "2").data == one.data
    fields = ["report_date", "finishes", "building", "contents", "other", "total", "deductible"]
    sound = one.table.filter(status="ok").select("file", *fields)
    truth = pl.read_csv(tmp_path / "book/truth_files.csv").filter(status="ok").select("file", *fields)
    assert set(sound.rows()) <= set(truth.rows())
    assert sound.height > 0.95 * truth.height
    assert "Cost by item" in (tmp_path / "read.html").read_text()


def test_files_to_review_are_grouped_by_cause_with_the_costliest_label_first(perilkit, write):
    def valued(label, amount):
        return f"Poste | Montant\n{label} | {amount},00\nTotal | {amount},00"

    write(word("RAPPORT\nDate : 14/03/2019\n" + valued("Peinture", 50)), "a.docx")
    for name, label, amount in [("b", "Harpe", 500), ("c", "Aquarium 120 l", 300), ("d", "2. AQUARIUM 90 L", 400)]:
        write(word(OPENING + valued(label, amount)), f"{name}.docx")
    review = perilkit("extract-reports", "*.docx", "--show", "review").table
    assert review.columns[:-3] == perilkit("extract-reports", "*.docx").table.columns
    assert review.select("file", "cause", "cause_files", "unknown_label", "unknown_amount").rows() == [
        ("c.docx", "unknown_label", 3, "aquarium l", 700),
        ("d.docx", "unknown_label", 3, "aquarium l", 700),
        ("b.docx", "unknown_label", 3, "harpe", 500),
        ("a.docx", "claim_number", 1, None, None),
    ]
    labels = perilkit("extract-reports", "*.docx", "--show", "labels").table
    assert labels.select("label", "files", "amount").rows() == [("aquarium l", 2, 700), ("harpe", 1, 500)]


def test_lines_that_are_not_owed_are_listed_apart_from_the_items(perilkit, write):
    lines = "Poste | Garanti | Montant\nPeinture | Oui | 900,00\nToiture | Non | 400,00\nTotal | | 900,00\n"
    write(word(f"{OPENING}{lines}Dommages du voisin\nPoste | Montant\nParquet | 250,00\nTotal | 250,00"), "a.docx")
    assert perilkit("extract-reports", "a.docx").table.select("status", "total", "set_aside").row(0) == ("ok", 900, 650)
    assert perilkit("extract-reports", "a.docx", "--show", "items").table["amount"].to_list() == [900]
    aside = perilkit("extract-reports", "a.docx", "--show", "set-aside").table
    assert aside.select("reason", "amount").rows() == [("not owed", 400), ("another party's", 250)]
