"""Dated runs against BEAST: its stored answers, the spread between seeds, and a race.

    python benchmarks/dated.py DATA WORK [--cases ebola ...] [--seeds 5] [--race 60] [--keys KEY=VALUE ...]

DATA holds the files of inputs.toml. Each case runs as a whole process, with the priors of its reference.
What is measured is kept in WORK, so give a new one after a change.

--seeds N       also the spread between N seeds over their stated errors, which should be near 1
--race SECONDS  also BEAST for that long, and both programs' seconds on one thread to a clade error of 0.01
                and 400 effective samples. BEAST's are extrapolated, and leave out its burn-in
"""

import math
import re
from pathlib import Path

import beast
import numpy as np
from inputs import MANIFEST, find
from measuring import parser_for, read_json, remembered, remembered_run
from pages import span, table
from seeds import ABSENT, splits_in, spread, uncertain_splits

from vbpinf.reporting.tables import read_rows
from vbpinf.resolving.analysis import resolve
from vbpinf.runs.api import compose_keywords

H3N2 = "h3n2.fasta", {"dates": "h3n2.dates.tsv"}
# Each case's alignment, and its other files. All but the last two have a reference.
CASES = {
    "h3n2_strict": H3N2,
    "h3n2_relaxed": H3N2,
    "h3n2_skygrid": H3N2,
    "primates_yule": ("primates.nex", {"calibrations": "primates.calibrations.tsv"}),
    "rsv2_strict": ("RSV2.nex", {"dates": "RSV2.dates.tsv"}),
    "ebola": ("ebola.fasta.gz", {"dates": "ebola.dates.tsv"}),
    "h3n2_na_200": ("h3n2_na_200.fasta", {"dates": "h3n2_na_200.metadata.csv"}),
    "h3n2_na_500": ("h3n2_na_500.fasta.gz", {"dates": "h3n2_na_500.metadata.csv"}),
}
WITHOUT_REFERENCE = {
    "h3n2_na_200": {"clock": "relaxed", "tree_prior": "skygrid"},
    "h3n2_na_500": {"clock": "strict", "tree_prior": "constant"},
}
LOGNORMAL_KEYS = {
    "clock_rate": "clock.rate",
    "population_size": "tree_prior.size",
    "log_size1": "tree_prior.size",
    "birth_rate": "tree_prior.birth",
}
CLADE_ERROR, EFFECTIVE_SIZE = 0.01, 400
LEAST_COMPARED, WIDE, FEWEST_TO_EXTRAPOLATE = 0.05, 3.0, 50


def keys_of(reference):
    """An improper prior becomes a wide lognormal that has its slope at the reference's median."""
    settings = reference["settings"]
    keys = {"clock": settings["clock"], "tree_prior": settings["tree"]}
    for name, prior in settings["priors"].items():
        numbers = [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", prior)]
        if (key := LOGNORMAL_KEYS.get(name)) and "improper" in prior:
            median = reference["parameters"][name]["median"] * math.exp(WIDE**2 * prior.startswith("flat"))
            keys |= {key: median, f"{key}_spread": WIDE}
        elif key:
            keys |= {key: math.exp(numbers[0]), f"{key}_spread": numbers[1]}
        elif name in ("rate_sigma", "growth_rate"):
            keys["clock.sigma_mean" if name == "rate_sigma" else "tree_prior.growth_scale"] = numbers[-1]
    if "grid" in settings:
        keys |= {"tree_prior.cells": settings["grid"] + 1, "tree_prior.cutoff": settings["cutoff"]}
    return keys


def moments_of(run):
    """Each parameter's mean and sd, under BEAST's names."""
    moments = {}
    sample = read_rows(Path(run["folder"]) / "parameters.tsv")
    for name, row in run["summary"]["parameters"].items():
        if cell := re.fullmatch(r"population_size\{(\d+)\}", name):
            logs = np.log([draw[name] for draw in sample])
            moments[f"log_size{cell[1]}"] = logs.mean(), logs.std()
        elif state := re.fullmatch(r"pi\((.)\)", name):
            moments[f"frequency{'ACGT'.index(state[1]) + 1}"] = row["mean"], row["sd"]
        elif name != "root_date":
            moments["calibrated_height" if name.startswith("age(") else name] = row["mean"], row["sd"]
    return moments


def least_effective_size(run):
    rows = run["summary"]["parameters"].values()
    return min((row["sd"] / row["standard_error"]) ** 2 for row in rows if row["standard_error"])


def own_figures(run):
    return {
        "Seconds": f"{run['seconds']:.1f}",
        "Clade error": f"{run['summary']['largest_split_error']:.4f}",
        "Least ESS": f"{least_effective_size(run):.0f}",
        "Warnings": len(run["summary"]["warnings"]),
    }


def differences(run, reference):
    """The largest of each kind. BEAST's error of a clade is binomial, at its least effective size."""
    theirs = reference["parameters"]
    pairs = {name: (*ours, theirs[name]) for name, ours in moments_of(run).items() if name in theirs}
    means = {name: abs(mean - row["mean"]) / row["sd"] for name, (mean, _, row) in pairs.items()}
    sds = {name: sd / row["sd"] for name, (_, sd, row) in pairs.items()}
    mean, sd = max(means, key=means.get), max(sds, key=lambda name: abs(math.log(sds[name])))

    ours, known = splits_in(run["folder"]), {frozenset(row["taxa"]): row for row in reference["clades"]}
    size = min([reference["least_ess"][1], *map(int, re.findall(r"\d+", reference.get("clades_note", "")))])
    clades, heights = [], []
    for clade in ours.keys() | known.keys():
        one, other = (side.get(clade, ABSENT) for side in (ours, known))
        p, q = one["probability"], other["probability"]
        if max(p, q) >= LEAST_COMPARED:
            variance = max((p + q) / 2 * (1 - (p + q) / 2), 1 / size) / size
            clades.append(abs(p - q) / math.sqrt(variance + one["standard_error"] ** 2))
        if min(p, q) > 0.5:
            heights.append(abs(one["height_mean"] - other["height_mean"]) / other["height_sd"])
    evidence, expected = run["summary"]["evidence"], reference.get("evidence")
    return {
        "Means, in sds": f"{means[mean]:.2f} ({mean})",
        "Ratio of sds": f"{sds[sd]:.2f} ({sd})",
        "Clades' heights, in sds": f"{max(heights):.2f}",
        "Clades, in errors": f"{max(clades):.1f} (of {len(clades)})",
        "Evidence less BEAST's": ""
        if not expected
        else "none"
        if evidence["value"] is None
        else f"{evidence['value'] - expected['value']:+.2f} ± {evidence['standard_error']:.2f}",
    }


def spread_between(runs):
    summaries = [run["summary"] for run in runs]
    spreads = {
        name: spread([[summary["parameters"][name] for summary in summaries]], "mean")
        for name in ("root_height", "clock_rate")
    } | {
        "Clades": spread(uncertain_splits([run["folder"] for run in runs]), "probability"),
        "Evidence": spread([[summary["evidence"] for summary in summaries]], "value"),
    }
    return {name: span([ratio], 2) for name, ratio in spreads.items()}


def beast_figures(keys, seconds, folder):
    settings = {key: value for key, value in keys.items() if key != "alignment"}
    analysis = resolve(compose_keywords(keys["alignment"], settings, None)[0])
    start_up = beast.run_for(seconds, beast.xml_for(analysis.alignment, analysis.timing), folder, seed=1)
    size, error = beast.precision_of(folder)
    needed = max(EFFECTIVE_SIZE / size, (error / CLADE_ERROR) ** 2) * (1 - beast.BURN_IN) * seconds
    return {"size": size, "error": error, "seconds": start_up + needed}


def race(run, theirs):
    """A chain with few effective samples may still be burning in, which would flatter us."""
    is_settled = theirs["size"] >= FEWEST_TO_EXTRAPOLATE
    return own_figures(run) | {
        "BEAST's least ESS": f"{theirs['size']:.0f}",
        "Its clade error": f"{theirs['error']:.4f}",
        "Its seconds to both": f"{theirs['seconds']:.0f}" if is_settled else "too short a run to tell",
        "Ratio": f"{theirs['seconds'] / run['seconds']:.1f}" if is_settled else "",
    }


def problem_of(case, data):
    """Its keys, and its reference if it has one."""
    alignment, files = CASES[case]
    reference = read_json(find(data, f"{case}.json")) if f"{case}.json" in MANIFEST else None
    keys = {key: str(find(data, name)) for key, name in (files | {"alignment": alignment}).items()}
    keys |= {"model": "hky"} | (keys_of(reference) if reference else WITHOUT_REFERENCE[case])
    return keys, reference


def measure(case, arguments):
    """The case's row of each table."""
    work, (keys, reference) = arguments.work / case, problem_of(case, arguments.data.resolve())

    def run(name, *more):
        words = [*(f"{key}={value}" for key, value in keys.items()), *arguments.keys, *more]
        return remembered_run(work / name, *words)

    runs = [run(f"seed-{seed}", f"seed={seed}") for seed in range(arguments.seeds)]
    rows = {"Default settings": own_figures(runs[0])}
    if reference:
        rows["Largest differences from BEAST"] = differences(runs[0], reference)
    if len(runs) > 1:
        rows["Spread between seeds, over the stated errors"] = spread_between(runs)
    if seconds := arguments.race:
        theirs = remembered(
            work / f"beast-{seconds:g}.json", lambda: beast_figures(keys, seconds, work / "beast")
        )
        rows["One thread each"] = race(run("one-thread", "threads=1"), theirs)
    return rows


def main():
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--race", type=float, metavar="SECONDS")
    parser.add_argument("--keys", nargs="+", default=[], metavar="KEY=VALUE")
    arguments, tables = parser.parse_args(), {}
    for case in arguments.cases:
        for title, row in measure(case, arguments).items():
            print(case, row, flush=True)
            tables.setdefault(title, []).append({"Case": case} | row)
    for title, rows in tables.items():
        print(f"\n{title}\n\n{table(rows)}")


if __name__ == "__main__":
    main()
