"""Whole processes of ours: default runs, start-up, two threads, and two jobs at once."""

import statistics
import tempfile
from pathlib import Path

from measuring import read_json, remembered, timed_run, timed_vbpinf
from pages import table
from real import timed

GTR = "model=gtr rates=gamma"
RUNS = (
    *(f"data=ds{number}" for number in range(1, 9)),
    "data=ds4 topology=sbn",
    f"data=ds4 {GTR}",
)
THREADED = "d59_8.phy"
SWEEP = "-m data=ds1,ds2 flow=psp,copula threads=1"


def run(work, settings, seed=0, threads=1):
    words = [*settings.split(), f"seed={seed}", f"threads={threads}"]
    out = work / "runs" / ",".join(words)
    return remembered(out.with_name(f"{out.name}.json"), lambda: timed_run(out, *words))


def runs_section(work):
    rows = []
    for settings in RUNS:
        found = run(work, settings)
        stages = found["summary"]["seconds"]
        rows.append(
            {
                "Settings": f"`{settings}`",
                "Seconds": f"{found['seconds']:.0f}",
                **{stage.title(): f"{stages[stage]:.0f}" for stage in ("support", "train", "evaluate")},
                "Times the default": f"{found['seconds'] / run(work, settings.split()[0])['seconds']:.2f}"
                * (" " in settings),
                "GB": f"{found['gigabytes']:.1f}",
            }
        )
    return table(rows)


def start_up_section(work):
    def median(*words, **options):
        return statistics.median(timed_vbpinf("train", *words, **options)["seconds"] for _ in range(3))

    def measure():
        with tempfile.TemporaryDirectory() as folder:
            unaligned, fresh = Path(folder, "unaligned.fasta"), {"NUMBA_CACHE_DIR": folder}
            unaligned.write_text("".join(f">t{size}\n{'ACGT' * size}\n" for size in range(1, 5)), "utf-8")
            return {
                "`vbpinf train --help`": median("--help"),
                "A refused input": median(f"alignment={unaligned}", succeeds=False),
                "The example's first run, which compiles": timed_vbpinf("train", environment=fresh)[
                    "seconds"
                ],
                "A later run of the example": median(environment=fresh),
            }

    found = remembered(work / "start-up.json", measure)
    return table([{"Command": name, "Seconds": f"{seconds:.1f}"} for name, seconds in found.items()])


def cores_section(work, files):
    one, two = (timed(work / "cores" / str(threads), files / THREADED, threads) for threads in (1, 2))
    same = _same([one["summary"]], [two["summary"]])
    comparisons = {
        f"A default run of `{THREADED}` under GTR+Γ, on threads": (one["seconds"], two["seconds"], same),
        f"`{SWEEP}`, with joblib": remembered(work / "joblib.json", _sweeps),
    }
    return table(
        [
            {
                "Work": name,
                "One core, s": f"{alone:.1f}",
                "Two cores, s": f"{shared:.1f}",
                "Times faster": f"{alone / shared:.2f}",
                "Same numbers": "yes" if same else "no",
            }
            for name, (alone, shared, same) in comparisons.items()
        ]
    )


def _same(some, others):
    return [summary | {"seconds": 0} for summary in some] == [summary | {"seconds": 0} for summary in others]


def _sweeps():
    seconds, summaries = [], []
    for launcher in ("basic", "joblib"):
        with tempfile.TemporaryDirectory() as folder:
            words = *SWEEP.split(), f"hydra/launcher={launcher}", f"out={folder}"
            seconds.append(timed_vbpinf("train", *words)["seconds"])
            summaries.append([read_json(file) for file in sorted(Path(folder).glob("*/summary.json"))])
    return *seconds, _same(*summaries)
