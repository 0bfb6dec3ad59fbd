"""Whether runs of one analysis differ by as much as their stated errors say.

    python benchmarks/seeds.py RUN RUN...

Each run's estimate less the mean of all, over the stated error of that difference, is a z-score. Honest
errors give a root mean square near 1. A RUN may be `provisional/`, a longer run, or an earlier release's.

Splits go together, so the verdict may be "in doubt", and more seeds are then needed.
"yes" would pass a test at 1% even if they were independent, and "no" fails it even if they all moved as one.
"""

import json
from pathlib import Path

import numpy as np
from measuring import parser_for, read_json
from pages import plus_minus, table
from scipy import stats

from vbpinf.reporting.tables import read_rows

ABSENT = {"probability": 0.0, "standard_error": 0.0}
LEVEL = 0.01
# A stated error comes from the spread of the chains, and so is itself uncertain.
FEWEST_CHAINS = 16


def splits_in(folder):
    """The rows of splits.tsv, or of a dated run's clades.tsv, by their taxa."""
    file = file if (file := Path(folder, "clades.tsv")).exists() else Path(folder, "splits.tsv")
    return {frozenset(json.loads(row["taxa"])): row for row in read_rows(file)}


def uncertain_splits(folders):
    """Each run's row, for every split whose mean probability lies between 0.05 and 0.95."""
    tables = list(map(splits_in, folders))
    splits = ([one.get(split, ABSENT) for one in tables] for split in set().union(*tables))
    return [rows for rows in splits if 0.05 < np.mean([row["probability"] for row in rows]) < 0.95]


def _estimates(groups, key):
    """The values and their variances, `[groups, runs]`. None if there are none, or one is missing."""
    found = np.array([[(row[key], row["standard_error"]) for row in rows] for rows in groups], float)
    return (found[..., 0], found[..., 1] ** 2) if found.size and not np.isnan(found).any() else None


def z_scores(groups, key):
    """A group has a row from each run. Runs that differ and state no error get an infinite score."""
    if not (found := _estimates(groups, key)):
        return None
    (values, variances), runs = found, len(groups[0])
    of_difference = (1 - 2 / runs) * variances + variances.mean(axis=1, keepdims=True) / runs
    differences = values - values.mean(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        return differences / np.sqrt(np.where(differences == 0, 1, of_difference))


def spread(groups, key):
    """The sd between runs over the root mean square of their stated errors. Large errors weigh most."""
    if not (found := _estimates(groups, key)) or len(groups[0]) < 2:
        return None
    return float(np.sqrt(found[0].var(axis=1, ddof=1).sum() / found[1].mean(axis=1).sum()))


def verdict(scores):
    """Whether z-scores `[estimates, runs]` bear out the stated errors."""
    if scores is None:
        return ""
    (count, runs), square, of_error = scores.shape, np.mean(scores**2), FEWEST_CHAINS - 1
    as_one, apart = (stats.f.isf(LEVEL, n * (runs - 1), n * of_error) for n in (1, count))
    if square > as_one or np.abs(scores).max() > stats.t.isf(LEVEL / 2 / scores.size, of_error):
        return "no"
    # A ratio to such an error has a mean square a little over 1.
    return "yes" if square <= apart * of_error / (of_error - 2) else "in doubt"


def agreement(folders):
    splits, evidences = (
        uncertain_splits(folders),
        [read_json(Path(f, "summary.json"))["evidence"] for f in folders],
    )
    of_splits, of_evidences = z_scores(splits, "probability"), z_scores([evidences], "value")
    differences = (np.ptp([row["probability"] for row in rows]) for rows in splits)
    return {
        "Runs": len(folders),
        "Uncertain splits": len(splits),
        "z, rms": f"{np.sqrt(np.mean(of_splits**2)):.2f}" if splits else "",
        "z, largest": f"{np.abs(of_splits).max():.1f}" if splits else "",
        "Largest difference": f"{max(differences):.3f}" if splits else "",
        "Honest": verdict(of_splits),
        "Evidences": "; ".join(map(plus_minus, evidences)),
        "Their z, largest": "" if of_evidences is None else f"{np.abs(of_evidences).max():.1f}",
        "Theirs honest": verdict(of_evidences),
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    runs = parser.parse_args().runs
    if len(runs) < 2 or not all((run / "summary.json").exists() for run in runs):
        parser.error("give two or more folders, each with a summary.json")
    print(table([agreement(runs)]))


if __name__ == "__main__":
    main()
