"""Measure the tables of docs/performance.md, and write them and the plot in their places.

    python benchmarks/performance.py WORK --files FOLDER [--only runs scale ...] [--seeds 5] [--cap 300]

Run it on a quiet Linux machine with MrBayes, BEAGLE and IQ-TREE; all of it takes some hours. WORK keeps
each measurement, so an interrupted benchmark goes on. Start from an empty one to measure anew.
"""

import os
import platform
import re
import subprocess
from importlib import metadata
from pathlib import Path

import likelihood
import peers
import reading
import scale
import steps
import whole_runs
from llvmlite.binding import get_host_cpu_name
from measuring import parser_for, remembered
from pages import put_section

from vbpinf.support.ufboot import find_iqtree


def machine():
    def version(command, pattern):
        said = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True).stdout
        return re.search(pattern, said)[1]

    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text(encoding="utf-8"))
    versions = {name: metadata.version(name) for name in ("torch", "lightning", "numba", "numpy")} | {
        "MrBayes": version(["mb", "-v"], r"Version:\s+(\S+)"),
        "IQ-TREE": version([find_iqtree(), "--version"], r"version (\S+)"),
    }
    return (
        f"Measured on {os.cpu_count()} cores of {cpu[1] if cpu else platform.machine()} "
        f"({get_host_cpu_name()}), with Python {platform.python_version()}, "
        f"{', '.join(f'{name} {number}' for name, number in versions.items())}."
    )


SECTIONS = {
    "machine": lambda _: machine(),
    "splits": lambda a: peers.splits_section(a.work, a.data, a.seeds, a.cap),
    "evidence": lambda a: peers.evidence_section(a.work),
    "search": lambda a: peers.search_section(a.work),
    "runs": lambda a: whole_runs.runs_section(a.work),
    "start-up": lambda a: whole_runs.start_up_section(a.work, a.files),
    "cores": lambda a: whole_runs.cores_section(a.work, a.files),
    "likelihood": lambda a: remembered(
        a.work / "likelihood.json", lambda: likelihood.section(likelihood.ROUNDS)
    ),
    "steps": lambda a: steps.section(a.work),
    "reading": lambda a: remembered(a.work / "reading.json", reading.section),
    "scale": lambda a: scale.section(a.work),
}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--files", type=Path, help="the real alignments, as for real.py")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument(
        "--data", nargs="+", choices=peers.DATA, default=peers.DATA, help="to race MrBayes on"
    )
    parser.add_argument("--seeds", type=int, default=5, help="of that race")
    parser.add_argument("--cap", type=float, default=300, help="seconds of a MrBayes run")
    arguments = parser.parse_args()
    for name in arguments.only:
        put_section("performance.md", name, SECTIONS[name](arguments))


if __name__ == "__main__":
    main()
