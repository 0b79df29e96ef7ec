"""Time perilkit beside its peers, as whole processes, on the inputs of the shared bench folder. Linux only."""

import argparse
import importlib
from pathlib import Path

from timing import ROOT

MODULES = [importlib.import_module(path.stem) for path in sorted(Path(__file__).parent.glob("speed_*.py"))]
JOBS = {job.__name__: job for module in MODULES for job in module.JOBS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--peer-python", required=True, help="a Python with the packages of peers.txt")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    options.inputs = ROOT / "build" / f"bench-{options.scale:g}"
    options.inputs.mkdir(parents=True, exist_ok=True)
    print("| work | perilkit | peer | times sooner | figure that both give |\n|---|---|---|---|---|")
    for name in options.jobs or JOBS:
        JOBS[name](options)
