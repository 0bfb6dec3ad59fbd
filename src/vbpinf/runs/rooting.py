"""The outgroup that `summarize` last chose. The configuration keeps the one that the run began with."""

from vbpinf.analysis.run_summary import Summary
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import Record, RunFolder

OUTGROUP_FILE = "outgroup.txt"


def format_outgroup(names: list[str]) -> str:
    return "".join(f"{name}\n" for name in names)


def refuse_new_root(summary: Summary) -> None:
    """For a finished run that is given an outgroup."""
    if "dated" in summary:
        raise VbpinfError(
            "A dated tree has its own root, which an outgroup cannot move. "
            "To hold the root at an outgroup, give outgroup= to a new run of `vbpinf train`."
        )


def current_outgroup(folder: RunFolder, record: Record) -> list[str]:
    try:
        names = (folder.path / OUTGROUP_FILE).read_text(encoding="utf-8", errors="replace").splitlines()
    except FileNotFoundError:
        return record.config["outgroup"]
    if not set(names) < set(record.taxa):
        raise folder.damaged(f"{OUTGROUP_FILE} does not list an outgroup of its taxa")
    return names
