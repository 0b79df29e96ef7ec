"""Reading adjusters' reports."""

import os
import shutil
import subprocess
from pathlib import Path

from timing import PERILKIT, alone, best_of, column, compare, time_pipe

CLAIMS = 16_800  # which gives about 20,000 Word files


def reports(options):
    folder = options.inputs / "reports"
    if not folder.exists():
        claims = int(CLAIMS * min(options.scale, 1))
        subprocess.run([PERILKIT, "sample", "reports", folder, "--claims", str(claims)], check=True)
        for year in list((folder / "reports").iterdir()):
            for copy in range(1, int(options.scale)):
                shutil.copytree(year, f"{year}-{copy}", copy_function=os.link)
    # Held in this process, so long a table would count in the peak memory of the next one started.
    table = folder / "extracted.csv"
    command = [PERILKIT, "extract-reports", f"{folder}/reports/*/*.docx", "-o", table]
    loop = [options.peer_python, Path(__file__).with_name("docx_loop.py"), folder / "reports"]
    ours, peer = best_of(options.repeats, [[*command, "--no-cache"]], [loop])
    counted = time_pipe([PERILKIT, "sql", "select count(*) as files from extracted where status != 'error'", table])
    read = int(column(counted, "files")[0])
    compare(f"{read:,} Word files", ours, peer, read)
    time_pipe([*command, "--cache", folder / "cache"])
    again = time_pipe([*command, "--cache", folder / "cache"])
    alone("the same again, unchanged", again)


JOBS = (reports,)
