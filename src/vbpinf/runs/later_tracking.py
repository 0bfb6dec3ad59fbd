"""Adding the work of `evaluate` and `gaps` to a finished run's W&B record."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from vbpinf.analysis.run_summary import Summary
from vbpinf.folders.folder import RunFolder
from vbpinf.reporting.tables import read_rows
from vbpinf.reporting.tracker import open_tracker


def track_later(
    job: str, settings: dict[str, Any], folder: RunFolder, evaluation: Summary | None = None
) -> None:
    """All that the run has by now is sent, so that one row of W&B's table holds it even in a new run."""
    from vbpinf.reporting.gaps import summarise_gaps

    config, summary, out = folder.record().config, folder.read_summary(), Path(settings["out"] or folder.path)
    tags = [summary["input"]["name"], config["flow"]["name"], job]
    kind, name = settings.get("tracker") or config["tracker"], folder.path.resolve().name
    tracker = open_tracker(kind, config, out, name, None, tags, job, folder.path)
    try:
        tracker.log_summary(summary)
        if evaluation:
            tracker.log_evaluation(evaluation)
        home = out if job == "gaps" else folder.path
        with suppress(OSError, ValueError, KeyError, TypeError):  # None yet, or damaged since.
            tracker.log_gaps(summarise_gaps(read_rows(home / "gaps.tsv")), home)
    finally:
        tracker.finish()
