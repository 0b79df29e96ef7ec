"""Reading adjusters' reports."""

import subprocess
from pathlib import Path

from timing import PERILKIT, best_of, column, compare, time_pipe

CLAIMS = 14_000  # which gives about 20,000 Word files


def reports(options):
    folder = options.inputs / "reports"
    if not folder.exists():
        subprocess.run(
            [PERILKIT, "sample", "reports", folder, "--claims", str(int(CLAIMS * options.scale))], check=True
        )
    command = [PERILKIT, "extract-reports", f"{folder}/reports/*/*.docx"]
    loop = [options.peer_python, Path(__file__).with_name("docx_loop.py"), folder / "reports"]
    ours, peer = best_of(1, [[*command, "--no-cache"]], [loop])
    read = sum(status != "error" for status in column(ours, "status"))
    compare(f"{read:,} Word files", ours, peer, read)
    time_pipe([*command, "--cache", folder / "cache"])
    again = time_pipe([*command, "--cache", folder / "cache"])
    print(f"| the same again, unchanged | {again.seconds:.2f} s, {again.megabytes:,.0f} MB | | | |")


JOBS = (reports,)
