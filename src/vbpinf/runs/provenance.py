"""What a run's results were computed from and with, and the doubts about that."""

import dataclasses
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from typing import TYPE_CHECKING, Any

from vbpinf.data.joining import taxa_lacking
from vbpinf.data.site_lists import site_ranges
from vbpinf.folders.folder import FORMAT_VERSION
from vbpinf.model.analysis import Analysis
from vbpinf.model.settings import as_mapping
from vbpinf.suspect.before_fit import findings_before_fit
from vbpinf.suspect.dated_tips import root_to_tip
from vbpinf.suspect.findings import Finding

if TYPE_CHECKING:
    from vbpinf.analysis.results import Results

_RECORDED_VERSIONS = ("vbpinf", "torch", "lightning", "numba", "numpy", "scipy")


def doubts(analysis: Analysis, findings: Sequence[Finding]) -> tuple[list[str], list[str]]:
    """The warnings and the notes: the readers' first, then those of the checks."""
    warnings, notes = ([one.text for one in findings if one.grave == grave] for grave in (True, False))
    return [*analysis.warnings, *warnings], [*analysis.notes, *notes]


def described(results: "Results", analysis: Analysis, notes: Iterable[str] = ()) -> "Results":
    """With the input, the versions, and the doubts about the data in its summary. `notes` are the model's."""
    from vbpinf.suspect.from_fit import findings_from_fit

    findings = findings_before_fit(analysis)
    findings += findings_from_fit(results, analysis, findings)
    warnings, lesser = doubts(analysis, findings)
    summary = results.summary | {
        "format_version": FORMAT_VERSION,
        "warnings": list(dict.fromkeys([*warnings, *results.summary["warnings"]])),
        "notes": list(dict.fromkeys([*lesser, *notes, *results.summary["notes"]])),
        "input": _input(analysis),
        "versions": {"python": platform.python_version()}
        | {package: metadata.version(package) for package in _RECORDED_VERSIONS},
    }
    if "dated" in summary and (regression := root_to_tip(analysis)):
        summary["dated"] = summary["dated"] | {"root_to_tip": regression}
    return dataclasses.replace(results, summary=summary)


def constraints_by_name(analysis: Analysis) -> list[dict[str, Any]]:
    """As `reporting.constrained` reads them. A split, or a large clade, is named by its smaller side."""
    layout, timing, taxa = analysis.layout, analysis.timing, analysis.alignment.taxa

    def names(rows: Iterable[int]) -> list[str]:
        return [taxa[row] for row in sorted(rows)]

    def entry(rows: Sequence[int], kind: str, kind_of_rest: str) -> dict[str, Any]:
        if 2 * len(rows) <= len(taxa):
            return {"kind": kind, "taxa": names(rows)}
        return {"kind": kind_of_rest, "taxa": names(set(range(len(taxa))) - set(rows))}

    if timing:
        calibrated = [{"kind": "calibration", "taxa": names(one.taxa)} for one in timing.calibrations]
        return [entry(rows, "clade", "ingroup") for rows in timing.clades] + calibrated
    return [
        *(entry(rows, "split", "split") for rows in layout.constraints),
        *({"kind": "partial", "taxa": names(one), "against": names(other)} for one, other in layout.partial),
        *(entry(rows, "negative", "negative") for rows in layout.negative),
    ]


def _input(analysis: Analysis) -> dict[str, Any]:
    alignment, layout, timing = analysis.alignment, analysis.layout, analysis.timing
    weights = alignment.site_weights()
    return {
        "name": analysis.name,
        "checksum": alignment.checksum,
        "source_checksum": analysis.source_checksum or alignment.checksum,
        "taxa": alignment.n_taxa,
        "sites": alignment.total_sites,
        "datatype": alignment.datatype,
        "partitions": [
            {"name": one.name, "datatype": one.datatype}
            | {"sites": int(weights[list(one.sites)].sum()), "model": choice.spelling}
            for one, choice in analysis.partitions
        ],
        "genes": [
            {"name": one.name, "sites": len(one.sites), "lacks": taxa_lacking(alignment, one.sites)}
            for one in layout.unmerged or layout.partitions
        ],
        "merge": analysis.merge,
        "excluded_sites": len(layout.excluded),
        "excluded": {"taxa": list(layout.deleted), "sites": site_ranges(layout.excluded)},
        "deleted_taxa": len(layout.deleted),
        "constraints": len(layout.constraints) + len(layout.partial) + len(layout.negative),
        "constrained": constraints_by_name(analysis),
        "links": list(analysis.links),
        "branch_prior": as_mapping(analysis.branch_prior),
        "timing": timing
        and {key: value for key, value in dataclasses.asdict(timing).items() if key != "tips"},
        "origins": {key: str(origin) for key, origin in analysis.origins.items()},
    }
