"""Time to an answer beside MrBayes, and the support search beside IQ-TREE's UFBoot."""

import statistics
import time
from functools import partial

import mrbayes_traces
from accuracy import largest_difference, own_splits, reference_splits
from measuring import ROUGH, remembered
from pages import put_figure, span, table
from whole_runs import run

from vbpinf.data.benchmark import alignment_path
from vbpinf.model.joint import build_model
from vbpinf.reporting.charts import line_chart, series_of
from vbpinf.reporting.svg import INK, PALETTE
from vbpinf.runs.finished import open_run
from vbpinf.support.ufboot import ufboot_topologies

DATA = "ds1", "ds2", "ds3", "ds4"
EVIDENCE_DATA, SEARCH_DATA = "ds1", ("ds1", "ds4")
SPLIT_ERROR, EVIDENCE_ERROR = 0.02, 0.1
# MrBayes mixes well on these, so its runs are cut to this share of the cap.
EASY, EASY_SHARE = ("ds2", "ds3"), 2 / 3
STONES_RUNS, UFBOOT_RUNS, UFBOOT_REPLICATES = 6, 10, 10_000
_COLOURS = {"vbpinf": PALETTE[0], "MrBayes": PALETTE[1], "target": INK}


def ours(work, settings, seed):
    found = run(work, settings, seed)
    finished = open_run(found["folder"])
    tables = own_splits(finished), reference_splits(finished, None)
    return {
        "seconds": found["seconds"],
        "without_start_up": found["summary"]["seconds"]["total"],
        "split_error": largest_difference(tables, len(finished.results.taxa)),
    }


def race(work, data, seed, cap):
    """MrBayes's speed is taken just after our run, so that both meet the same machine."""
    own = ours(work, f"data={data} {ROUGH}", seed)
    per_second = mrbayes_traces.speed_now(work, data, seed)
    rows = mrbayes_traces.trace(work, data, seed, cap * (EASY_SHARE if data in EASY else 1))
    return own, [row | {"seconds": row["generation"] / per_second} for row in rows]


def settling_time(rows):
    """From when the error stays under the target, and whether the run ended above it."""
    above = [index for index, row in enumerate(rows) if row["split_error"] >= SPLIT_ERROR]
    first = above[-1] + 1 if above else 0
    return rows[min(first, len(rows) - 1)]["seconds"], first == len(rows)


def splits_section(work, data_sets, seeds, cap):
    rows, panels = [], []
    for data in data_sets:
        races = [race(work, data, seed, cap) for seed in range(seeds)]
        panels.append(_panel(data, races))
        rows.append({"Data": data.upper()} | _race_row(races))
    put_figure("split-error.svg", "Split error against time", panels, _COLOURS)
    return table(rows)


def _race_row(races):
    owns, settled = [own for own, _ in races], [settling_time(trace) for _, trace in races]

    def times_faster(key):
        """A run of ours that missed the target counts as 0. A bound below the median makes that a bound."""
        ratios = sorted(
            (seconds / own[key] * (own["split_error"] < SPLIT_ERROR), unsettled)
            for own, (seconds, unsettled) in zip(owns, settled, strict=True)
        )
        lower = ratios[: (len(ratios) + 1) // 2]
        return f"{'over ' * any(unsettled for _, unsettled in lower)}{lower[-1][0]:.1f}"

    return {
        "MrBayes, s": "; ".join(f"{'over ' * unsettled}{seconds:.0f}" for seconds, unsettled in settled),
        "Ours, s": span([own["seconds"] for own in owns], 1),
        "Our error": span([own["split_error"] for own in owns], 3),
        "Times faster": times_faster("seconds"),
        "Without start-up": times_faster("without_start_up"),
    }


def _panel(data, races):
    end = max(trace[-1]["seconds"] for _, trace in races)
    lines = [("target", [{"seconds": seconds, "split_error": SPLIT_ERROR} for seconds in (0, end)])]
    for own, trace in races:
        # A finished run's error stays where it is.
        lines += [("MrBayes", trace), ("vbpinf", [own, own | {"seconds": end}])]
    series = [series_of(rows, "seconds", "split_error", name, colour=_COLOURS[name]) for name, rows in lines]
    return line_chart(f"{data.upper()}: largest split error", "seconds", series, (0, 0.15))


def evidence_section(work):
    estimates, generations = mrbayes_traces.stones(work, EVIDENCE_DATA, STONES_RUNS)
    spread, own = statistics.stdev(estimates), run(work, f"data={EVIDENCE_DATA}")
    # One chain makes four times the generations of four.
    seconds = generations / (4 * mrbayes_traces.speed_now(work, EVIDENCE_DATA, 0))
    needed, evidence = seconds * (spread / EVIDENCE_ERROR) ** 2, own["summary"]["evidence"]
    return table(
        [
            {
                "Method": f"MrBayes's stepping stone, {STONES_RUNS} runs of {generations:,} generations",
                "Estimate": span(estimates, 2),
                "Error of one run": f"{spread:.2f}",
                "Seconds a run": f"{seconds:.0f}",
                f"Seconds to {EVIDENCE_ERROR}": f"{needed:,.0f} ({needed / own['seconds']:.0f} times ours)",
            },
            {
                "Method": "vbpinf's default run",
                "Estimate": f"{evidence['value']:.2f}",
                "Error of one run": f"{evidence['standard_error']:.3f}",
                "Seconds a run": f"{own['seconds']:.0f}",
                f"Seconds to {EVIDENCE_ERROR}": f"{own['seconds']:.0f}",
            },
        ]
    )


def search_section(work):
    def ufboot_seconds(data):
        model, start = build_model(alignment_path(data)), time.perf_counter()
        ufboot_topologies(model, seed=0, runs=1, replicates=UFBOOT_REPLICATES)
        return time.perf_counter() - start

    rows = []
    for data in SEARCH_DATA:
        one = remembered(work / f"ufboot-{data}.json", partial(ufboot_seconds, data))
        own = run(work, f"data={data}")["summary"]["seconds"]["support"]
        rows.append(
            {
                "Data": data.upper(),
                "One UFBoot run, s": f"{one:.0f}",
                "Search, s": f"{own:.1f}",
                f"Times faster than {UFBOOT_RUNS} runs": f"{UFBOOT_RUNS * one / own:.0f}",
            }
        )
    return table(rows)
