"""The values of questions.html."""

import numpy as np

from vbpinf.analysis.results import PartitionSupport, Results
from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.charts import marked_histogram
from vbpinf.reporting.questions.wording import FIGURES, replies_of
from vbpinf.reporting.tables import Row
from vbpinf.reporting.wording import PREDICTIVE_STATISTICS, misfits_of

_MOST_ROWS, _MOST_ON_A_SIDE = 10, 3


def questions_section(results: Results, summary: Summary) -> Row:
    check, gains = summary.get("predictive_check") or {}, results.rogue_gains
    best = (
        []
        if gains is None
        else sorted(zip(results.taxa, gains.tolist(), strict=True), key=lambda row: -row[1])
    )
    return {
        "lines": replies_of(summary),
        "figures": {name: title for name, title in FIGURES.items() if name in summary["parameters"]},
        "support": _support_rows(results.partition_support, results) if results.partition_support else [],
        "gains": [row for row in best[:_MOST_ROWS] if round(row[1], 2) > 0],
        "charts": [
            marked_histogram(
                PREDICTIVE_STATISTICS[name].title,
                row["counts"],
                (row["lowest"], row["highest"]),
                row["observed"],
            )
            for name, row in check.get("statistics", {}).items()
        ],
        "misfits": [(one["name"], misfits_of(one)) for one in check.get("partitions", ())],
    }


def _support_rows(found: PartitionSupport, results: Results) -> list[Row]:
    """The strongest conflicts, and then the splits on which some partition is most decided."""
    clear = found.clear
    strongest = np.abs(clear).max(1)
    order = np.lexsort((-strongest, -np.minimum(clear.max(1), -clear.min(1)).clip(0)))

    def side(at: int, sign: int) -> list[tuple[str, float, float]]:
        genes = [
            gene for gene in np.argsort(-sign * clear[at])[:_MOST_ON_A_SIDE] if sign * clear[at, gene] > 0
        ]
        return [(found.names[gene], clear[at, gene], found.standard_error[at, gene]) for gene in genes]

    return [
        {
            "probability": results.groups.probability[found.rows[at]],
            "sides": (side(at, 1), side(at, -1)),
            "taxa": results.group_names(found.rows[at]),
        }
        for at in order[:_MOST_ROWS]
        if strongest[at]
    ]
