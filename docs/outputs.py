"""Run the `console` blocks of the manual's pages, and write in what the commands print: python docs/outputs.py PAGE...

A page's commands run in order, in one empty folder. A block with title="NAME" on its first line is saved there as a
file. Output that is still true is left alone, so a long one can be cut down by hand with lines of "...".
A command must succeed, unless its written output has an error line.
"""

import math
import os
import pty
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

WIDTH = 100
TOLERANCE = 0.01  # trees and sums of floats differ a little between processors
BLOCK = re.compile(r"^```(?P<info>[^\n]*)\n(?P<body>.*?)^```$", re.DOTALL | re.MULTILINE)
STEP = re.compile(r"^\$ (?P<command>(?:[^\n]*\\\n)*[^\n]*)\n(?P<output>(?:(?!\$ )[^\n]*\n)*)", re.MULTILINE)
NUMBER = re.compile(r"((?<![\w.-])-?\d[\d,]*\.\d+|(?<![\w.-])-?\d{1,3}(?:,\d{3})+)")


def printed_by(command: str, folder: Path, *, may_refuse: bool) -> str:
    """Return a command's messages and then its output, as a terminal shows them."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PERILKIT_", "FORCE_COLOR"))
    }
    environment |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "COLUMNS": str(WIDTH)}
    environment |= {"XDG_CACHE_HOME": str(folder / ".cache")}
    screen, terminal = pty.openpty()
    shown = b""
    with tempfile.TemporaryFile() as messages:
        shell = ["bash", "-eo", "pipefail", "-c", command]
        process = subprocess.Popen(
            shell, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=terminal, stderr=messages
        )
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the terminal's other end has closed
            while chunk := os.read(screen, 65536):
                shown += chunk
        os.close(screen)
        code = process.wait()
        messages.seek(0)
        text = (messages.read() + shown).decode()
    if code and not (may_refuse and code in (1, 2)):
        raise RuntimeError(f"{command} ended with code {code}:\n{text}")
    return "".join(f"{line.rstrip()}\n" for line in re.sub(r"\x1b\[[\d;]*m", "", text).splitlines())


def is_same_line(written: str, printed: str) -> bool:
    """Whether two lines have the same words and counts, and nearly the same amounts."""
    ours, theirs = (NUMBER.split(re.sub("─+", "─", " ".join(line.split()))) for line in (written, printed))
    return ours[::2] == theirs[::2] and all(
        math.isclose(float(a.replace(",", "")), float(b.replace(",", "")), rel_tol=TOLERANCE)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def is_true(written: list[str], printed: list[str]) -> bool:
    """Whether the written lines are the printed ones, where "..." stands for any number of them."""
    if not written:
        return not printed
    if written[0].strip() == "...":
        return any(is_true(written[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
    return bool(printed) and is_same_line(written[0], printed[0]) and is_true(written[1:], printed[1:])


def with_outputs(page: str, folder: Path) -> str:
    """Return the page with each command's real output under it."""

    def run_step(step: re.Match[str]) -> str:
        printed = printed_by(step["command"], folder, may_refuse=": error: " in step["output"])
        written, real = ([line for line in text.splitlines() if line.strip()] for text in (step["output"], printed))
        return step[0] if is_true(written, real) else f"$ {step['command']}\n{printed}"

    def run_block(block: re.Match[str]) -> str:
        if title := re.search(r'title="([^"]+)"', block["info"]):
            (folder / title[1]).write_text(block["body"], encoding="utf-8")
        return f"```console\n{STEP.sub(run_step, block['body'])}```" if block["info"] == "console" else block[0]

    return BLOCK.sub(run_block, page)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            path.write_text(with_outputs(path.read_text(encoding="utf-8"), Path(scratch)), encoding="utf-8")
