"""Makes a finished and an unfinished run folder of the current format, which every later release must open.

    python tests/runs/make_fixture.py

Once a format has been released, its folders are never made again.
"""

import contextlib
import shutil
import sys
from pathlib import Path
from unittest import mock

import vbpinf
from vbpinf.folders.folder import FORMAT_VERSION
from vbpinf.inference import run


def stop_on_the_path(sequences, **settings):
    """By then every stage has a state to save."""
    step = run.Path.step

    def step_or_stop(path):
        if path.state.finished and path.state.batch:
            raise KeyboardInterrupt
        step(path)

    with (
        mock.patch.object(run, "SAVE_SECONDS", -1),
        mock.patch.object(run.Path, "step", step_or_stop),
        contextlib.suppress(KeyboardInterrupt),
    ):
        vbpinf.fit(sequences, **settings)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    sys.path.insert(0, str(here.parent))
    from tiny_runs import SEQUENCES, TINY, UNFINISHED

    folder = Path(f"format-{FORMAT_VERSION}")
    with contextlib.chdir(here):
        shutil.rmtree(folder, ignore_errors=True)
        budgets = {"steps": 1000, "sampling.draws": 5000, "sampling.max_draws": 5000}
        vbpinf.fit(SEQUENCES, out=folder, threads=1, **TINY | budgets)
        for rebuilt in (".lock", "report.html"):
            (folder / rebuilt).unlink(missing_ok=True)
        folder = Path(f"{folder}-unfinished")
        shutil.rmtree(folder, ignore_errors=True)
        stop_on_the_path(SEQUENCES, out=folder, threads=1, **UNFINISHED)
        shutil.rmtree(folder / "provisional")
