"""Whole processes of ours: default runs, start-up, two threads, and two jobs at once."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from inputs import find
from measuring import read_json, remembered, remembered_run, timed_process, timed_vbpinf
from pages import table
from real import words_of

from vbpinf.model.joint import build_model
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.threads import using_threads
from vbpinf.support.search import parsimony_chains

GTR = "model=gtr rates=gamma"
RUNS = (
    *(f"data=ds{number}" for number in range(1, 9)),
    "data=ds4 topology=sbn",
    f"data=ds4 {GTR}",
)
SMALL, THREADED, TURNS = "primates", "d59_8", 5
IMPORTS = "import gc, os; gc.disable(); import hydra, numba, torch, lightning.pytorch; os._exit(0)"
SWEEP = "-m data=ds1,ds2 flow=psp,copula threads=1"


def run(work, settings, seed=0, threads=1):
    words = [*settings.split(), f"seed={seed}", f"threads={threads}"]
    return remembered_run(work / "runs" / ",".join(words).replace("/", "_"), *words)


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


def start_up_section(work, files):
    def median(*words, **options):
        return statistics.median(timed_vbpinf("train", *words, **options)["seconds"] for _ in range(TURNS))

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
    found |= remembered(work / "small.json", lambda: _small_run(work / "small", files))
    return table([{"Command": name, "Seconds": f"{seconds:.1f}"} for name, seconds in found.items()])


def _small_run(work, files):
    """Medians, beside a process that only imports the libraries, in turns."""
    rows = []
    for turn in range(TURNS):
        found = remembered_run(work / str(turn), *words_of(SMALL, files))
        stages = found["summary"]["seconds"]
        bare = timed_process([sys.executable, "-c", IMPORTS])["seconds"]
        rows.append((found["seconds"], stages["support"] + stages["train"] + stages["evaluate"], bare))
    names = (
        f"`{SMALL}` under GTR+Γ",
        "Its search, fit and sampler",
        "Importing the libraries, and no more",
    )
    return dict(zip(names, map(statistics.median, zip(*rows, strict=True)), strict=True))


def cores_section(work, files):
    turns = enumerate((1, 2, 2, 1))
    runs = [
        remembered_run(work / "cores" / str(turn), *words_of(THREADED, files, f"threads={threads}"))
        for turn, threads in turns
    ]
    one, two = (statistics.mean(found["seconds"] for found in pair) for pair in (runs[::3], runs[1:3]))
    same = _same([runs[0]["summary"]], [runs[1]["summary"]])
    comparisons = {
        f"A default run of `{THREADED}` under GTR+Γ, on threads": (one, two, same),
        "Its passes of exact moves alone": remembered(
            work / "passes.json", lambda: _passes(find(files, f"{THREADED}.phy"))
        ),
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


def _passes(file):
    """Nearly all of their time is in kernels, so this is the most that a second core gives here."""
    model, seconds, ends = build_model(file, "gtr", "gamma"), {1: 0.0, 2: 0.0}, set()
    start = parsimony_chains(model, 0, "cores", 16)
    sweep(model, start, count=5)
    for threads in (1, 2) * 5:
        with using_threads(threads):
            chains, clock = start.copy(), time.perf_counter()
            sweep(model, chains, count=10, mix=MoveMix(parameters=False))
            seconds[threads] += time.perf_counter() - clock
        ends.add(chains.lengths.tobytes())
    return seconds[1], seconds[2], len(ends) == 1


def _sweeps():
    seconds, summaries = [], []
    for launcher in ("basic", "joblib"):
        with tempfile.TemporaryDirectory() as folder:
            words = *SWEEP.split(), f"hydra/launcher={launcher}", f"out={folder}"
            seconds.append(timed_vbpinf("train", *words)["seconds"])
            summaries.append([read_json(file) for file in sorted(Path(folder).glob("*/summary.json"))])
    return *seconds, _same(*summaries)
