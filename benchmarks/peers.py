"""Time to an answer beside MrBayes, and the support search beside IQ-TREE's UFBoot."""

import statistics
import time
from functools import partial

import mrbayes_traces
from accuracy import largest_difference, own_splits, reference_splits
from measuring import remembered
from pages import put_figure, span, table
from whole_runs import run

from vbpinf import read_alignment
from vbpinf.data.benchmark import alignment_path
from vbpinf.reporting.charts import line_chart, series_of
from vbpinf.reporting.svg import INK, PALETTE
from vbpinf.runs.finished import open_run
from vbpinf.support.ufboot import ufboot_topologies

DATA = "ds1", "ds2", "ds3", "ds4"
SPLIT_ERROR, EVIDENCE_ERROR = 0.02, 0.1
SHORT = "sampling.split_error=0.02"
# MrBayes mixes well on these, so its runs are cut to this share of the cap.
EASY, EASY_SHARE = ("ds2", "ds3"), 0.25
STONES_RUNS, UFBOOT_RUNS, UFBOOT_REPLICATES = 6, 10, 10_000
_COLOURS = {"vbpinf": PALETTE[0], "MrBayes": PALETTE[1], "target": INK}


def ours(work, settings, seed):
    found = run(work, settings, seed)
    finished = open_run(found["folder"])
    tables = own_splits(finished), reference_splits(finished, None)
    return {
        "seconds": found["seconds"],
        "split_error": largest_difference(tables, len(finished.results.taxa)),
    }


def race(work, data, seed, cap):
    """MrBayes's speed is taken between our two runs, so that all three meet the same machine."""
    default = ours(work, f"data={data}", seed)
    per_second = mrbayes_traces.speed_now(work, data, seed)
    short = ours(work, f"data={data} {SHORT}", seed)
    rows = mrbayes_traces.trace(work, data, seed, cap * (EASY_SHARE if data in EASY else 1))
    return default, short, [row | {"seconds": row["generation"] / per_second} for row in rows]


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
        for seed, (default, short, trace) in enumerate(races):
            seconds, unsettled = settling_time(trace)
            bound = "over " * unsettled
            row = {"Data": data.upper(), "Seed": seed, "MrBayes, s": f"{bound}{seconds:.0f}"}
            row["Its last error"] = f"{trace[-1]['split_error']:.3f} at {trace[-1]['seconds']:.0f} s"
            for name, own in (("Default", default), ("Short", short)):
                reached = own["split_error"] < SPLIT_ERROR
                row[f"{name}, s (error)"] = f"{own['seconds']:.0f} ({own['split_error']:.3f})"
                row[f"{name}: times faster"] = (
                    f"{bound}{seconds / own['seconds']:.1f}" if reached else "missed"
                )
            rows.append(row)
    put_figure("split-error.svg", "Split error against time", panels, _COLOURS)
    return table(rows)


def _panel(data, races):
    end = max(trace[-1]["seconds"] for *_, trace in races)
    lines = [("target", [{"seconds": seconds, "split_error": SPLIT_ERROR} for seconds in (0, end)])]
    for default, short, trace in races:
        # A finished run's error stays where it is.
        lines += [("MrBayes", trace), ("vbpinf", [short, default, default | {"seconds": end}])]
    series = [series_of(rows, "seconds", "split_error", name, colour=_COLOURS[name]) for name, rows in lines]
    return line_chart(f"{data.upper()}: largest split error", "seconds", series, (0, 0.15))


def evidence_section(work):
    estimates, generations = mrbayes_traces.stones(work, "ds1", STONES_RUNS)
    spread, own = statistics.stdev(estimates), run(work, "data=ds1")
    # One chain makes four times the generations of four.
    seconds = generations / (4 * mrbayes_traces.speed_now(work, "ds1", 0))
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
        alignment, start = read_alignment(alignment_path(data)), time.perf_counter()
        ufboot_topologies(alignment, "JC", 0, 1, UFBOOT_REPLICATES, 1)
        return time.perf_counter() - start

    rows = []
    for data in ("ds1", "ds4"):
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
