"""Makes the run folder of the current format, which every later release must open.

    python tests/runs/make_fixture.py

Once a format has been released, its folder is never made again.
"""

import contextlib
import shutil
import sys
from pathlib import Path

import vbpinf
from vbpinf.folders.folder import FORMAT_VERSION

if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    sys.path.insert(0, str(here.parent))
    from tiny_runs import SEQUENCES, TINY

    folder = Path(f"format-{FORMAT_VERSION}")
    with contextlib.chdir(here):
        shutil.rmtree(folder, ignore_errors=True)
        budgets = {"steps": 1000, "sampling.draws": 5000, "sampling.max_draws": 5000}
        vbpinf.fit(SEQUENCES, out=folder, threads=1, **TINY | budgets)
        for rebuilt in (".lock", "report.html"):
            (folder / rebuilt).unlink(missing_ok=True)
