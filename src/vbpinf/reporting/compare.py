"""Comparing runs: a dashboard with its table as CSV and LaTeX."""

from pathlib import Path

from vbpinf.errors import VbpinfError
from vbpinf.reporting.atomic import write_together
from vbpinf.reporting.comparison.answers import answers_for
from vbpinf.reporting.comparison.bounds_table import bounds_table
from vbpinf.reporting.comparison.dashboard import render_dashboard
from vbpinf.reporting.comparison.records import Roots, read_runs
from vbpinf.reporting.comparison.sections import Answer

# What the start of each file holds when it is an earlier comparison, and may be replaced.
_MARKS = {".html": b"vbpinf compare", ".tex": b"vbpinf compare", ".csv": b"measure,source,method"}


def compare_runs(roots: Roots, out: Path | str) -> tuple[list[Answer], Path, dict[str, str]]:
    """Write the page, with its .csv and .tex. Returns its answers, its path, and the runs left out.

    `out` is an .html file, or a folder to hold comparison.html.
    """
    page = Path(out) if Path(out).suffix == ".html" else Path(out) / "comparison.html"
    data_sets, problems = read_runs(roots)
    table, answers = bounds_table(data_sets), answers_for(data_sets)
    texts = {
        page.with_suffix(".csv"): table.as_csv(),
        page.with_suffix(".tex"): table.as_latex(),
        page: render_dashboard(data_sets, problems, table, answers, page),
    }
    try:
        for path in texts:
            _refuse_to_overwrite(path)
        page.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise VbpinfError(f"Cannot write {error.filename}: {error.strerror}.") from error
    write_together(texts)
    return answers, page, problems


def _refuse_to_overwrite(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if _MARKS[path.suffix] not in file.read(512):
                raise VbpinfError(f"{path} exists and is not an earlier comparison. Choose another out=.")
