"""`vbpinf clade`: some groups of a finished run's taxa, the most probable first."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vbpinf.analysis.run_summary import Summary
from vbpinf.folders.folder import RunFolder, refuse_to_replace
from vbpinf.progress import Progress
from vbpinf.reporting.atomic import write_atomically
from vbpinf.reporting.tables import format_table, name_list
from vbpinf.resolving.groups import groups_of
from vbpinf.runs.finished import read_finished

if TYPE_CHECKING:
    from vbpinf.runs.clade_tests import Clade

_COLUMNS = ("probability", "standard_error", "log_odds", "log_odds_error", "prior_probability", "source")


def clades_of_folder(settings: dict[str, Any], progress: Progress) -> tuple[list["Clade"], Summary]:
    """Also returns the run's summary. Bad input is refused before PyTorch is imported."""
    folder, out = RunFolder(settings["run"]), settings["out"] and Path(settings["out"])
    record, summary = folder.record(), folder.read_summary()
    groups = groups_of(settings["taxa"], record.taxa, "dated" in summary)
    if out:
        refuse_to_replace(out)
        out.parent.mkdir(parents=True, exist_ok=True)

    from vbpinf.runs.clade_tests import CladeTests

    run = read_finished(folder, record)
    tests = CladeTests(run, dataclasses.replace(run.results, summary=summary), settings, progress)
    clades = sorted(map(tests.of, groups), key=_rank)
    if out:
        rows = ([*(getattr(one, column) for column in _COLUMNS), name_list(one.taxa)] for one in clades)
        write_atomically(out, format_table([*_COLUMNS, "taxa"], rows))
    return clades, summary


def _rank(clade: "Clade") -> tuple[float, float]:
    return -clade.probability, 0.0 if math.isnan(clade.log_odds) else -clade.log_odds
