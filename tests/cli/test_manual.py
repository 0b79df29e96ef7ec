import importlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OUTPUTS = runpy.run_path(ROOT / "docs/outputs.py")
BLOCKS = {
    page.name: blocks
    for page in PAGES
    if (blocks := re.findall(r"```(sh|python)\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize("page", BLOCKS)
def test_the_commands_in_the_manual_run(page, book, portfolio, storms, tmp_path):
    shutil.copytree(storms, tmp_path / "storms")
    shutil.copytree(book, tmp_path / "book")
    shutil.copytree(portfolio, tmp_path / "homes")
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, code in BLOCKS[page]:
        command = ["bash", "-euo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run([*command, code], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if "```console" in page.read_text()], ids=lambda p: p.name)
def test_the_manual_shows_what_its_commands_print(page, tmp_path):
    assert OUTPUTS["with_outputs"](page.read_text(), tmp_path) == page.read_text(), "make docs"


@pytest.mark.parametrize(
    ("written", "is_kept"),
    [
        ("total  1,000\nend\n", True),
        ("...\nend\n", True),
        ("total 1,001\n...\n", True),
        ("total 1,100\nend\n", False),
        ("reserve 1,000\nend\n", False),
        ("total 1,000\n", False),
    ],
)
def test_an_output_that_is_no_longer_true_is_rewritten(written, is_kept, tmp_path):
    page = '```csv title="a.csv"\ntotal 1,000\nend\n```\n```console\n$ cat a.csv\n{}```\n'
    right = page.format(written if is_kept else "total 1,000\nend\n")
    assert OUTPUTS["with_outputs"](page.format(written), tmp_path) == right


def test_the_command_reference_is_the_help():
    assert (ROOT / "docs/commands.md").read_text() == runpy.run_path(ROOT / "docs/commands.py")["page"](), "make docs"


def test_the_library_page_lists_every_public_name():
    listed, module, page = {}, None, (ROOT / "docs/library.md").read_text()
    for first, names in re.findall(r"^\| ?(`perilkit[\w.]*`)? \| (`.*?) \|", page, re.M):
        module = first.strip("`") or module
        listed.setdefault(module, set()).update(re.findall(r"`(\w+)`", names))
    assert len(listed) > 10
    for name, names in listed.items():
        module = importlib.import_module(name)
        assert all(hasattr(module, each) for each in names), name
        assert names == set(getattr(module, "__all__", names)) - {"__version__"}, name


def test_every_link_between_pages_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
