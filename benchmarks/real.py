"""Whole runs on real alignments, for docs/performance.md and docs/results.md.

    python benchmarks/real.py times DATA WORK [--only CASE...] [--seed 0] [--cap SECONDS] [--keys K=V...]
    python benchmarks/real.py seeds DATA WORK --only CASE... [--seed 0 1 2] [--cap SECONDS] [--keys ...]
    python benchmarks/real.py passes DATA WORK [--only h5n1_ns] [--taxa 285 2850]
    python benchmarks/real.py modes DATA WORK

times   One whole process after the other. The table also has the other cases that WORK holds. It goes into
        the manual if the seed is 0 and there are no --keys. A run that --cap stops gives the error of its
        last provisional results, and when those were written. The case first_run compiles its kernels anew
seeds   The same runs for each seed, and how far they differ, as in seeds.py
passes  The CPU time of one chain's pass, with its jumps, on random subsamples of one unrooted case
modes   The two modes of phyml_nucleic, weighed with no variational fit, beside the runs of it in WORK

DATA holds the files of inputs.toml. Measurements are kept in WORK, so give a new one after a change.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from inputs import MANIFEST, find
from measuring import median_seconds, parser_for, remembered, remembered_run
from pages import plus_minus, put_section, table
from seeds import agreement, splits_in

SMALL = {"model": "GTR+G", "threads": 1}
# MrBayes's prior, as in mrbayes_real.py.
PROTEIN = SMALL | {"branch_prior": "gammadir"}
MIDDLE = SMALL | {"threads": 2}
LARGE = MIDDLE | {"sampling.split_error": 0.02}
OUTBREAK = LARGE | {"model": "HKY+G"}
# Each case's keys. A value that the manifest lists stands for that file.
CASES = {
    "first_run": {"data": "example", "model": "JC69", "threads": 2},
    "ds1": {"data": "ds1", "model": "JC69", "threads": 1},
    "primates": SMALL | {"alignment": "primates.nex"},
    "anolis": SMALL | {"alignment": "anolis.nex"},
    "iqtree_44": SMALL | {"alignment": "iqtree_44.phy"},
    "d59_8": SMALL | {"alignment": "d59_8.phy"},
    "phyml_nucleic": SMALL | {"alignment": "phyml_nucleic.phy"},
    "raxml101": SMALL | {"alignment": "raxml101.phy"},
    "RSV2": SMALL | {"alignment": "RSV2.nex"},
    "prot_M126": PROTEIN | {"alignment": "prot_M126.phy", "model": "LG+G"},
    "avian_ovomucoids": PROTEIN
    | {"alignment": "avian_ovomucoids.nex", "model": "JTT", "sampling.split_error": 0.02},
    "raxml150": MIDDLE | {"alignment": "raxml150.phy"},
    "h3n2_na_200": MIDDLE | {"alignment": "h3n2_na_200.fasta"},
    "raxml354": LARGE | {"alignment": "raxml354.phy"},
    "raxml500": LARGE | {"alignment": "raxml500.phy"},
    "h3n2_na_500": OUTBREAK | {"alignment": "h3n2_na_500.fasta.gz"},
    "h3n2_na_500_dated": OUTBREAK
    | {"alignment": "h3n2_na_500.fasta.gz", "dates": "h3n2_na_500.metadata.csv"},
    "exp_1000_dated": LARGE
    | {"alignment": "exp_1000.maple", "model": "HKY", "dates": "names", "tree_prior": "exponential"},
    "h5n1_ns": OUTBREAK | {"alignment": "h5n1_ns.fasta.gz"},
    "h5n1_ns_dated": OUTBREAK | {"alignment": "h5n1_ns.fasta.gz", "dates": "names"},
}
SEARCH_EFFORT, ROUNDS = 0.1, 5
MODE = frozenset(f"tax{number}" for number in (2, 3, 5, 19, 22, 23, 36, 37, 38))


def words_of(case, data, *changes):
    keys = CASES[case] | dict(word.split("=", 1) for word in changes)
    return [f"{key}={find(data, value) if value in MANIFEST else value}" for key, value in keys.items()]


def folder_of(case, seed, arguments):
    return arguments.work / ",".join([case, *arguments.keys, f"seed={seed}"]).replace("/", "_")


def measured(case, seed, arguments):
    words = words_of(case, arguments.data, *arguments.keys, f"seed={seed}")
    with tempfile.TemporaryDirectory() as empty:
        cache = {"NUMBA_CACHE_DIR": empty} if case == "first_run" else None
        return remembered_run(folder_of(case, seed, arguments), *words, cap=arguments.cap, environment=cache)


def row_of(case, seed, arguments):
    run, keys = measured(case, seed, arguments), CASES[case] | dict(w.split("=", 1) for w in arguments.keys)
    summary = run["summary"]

    def cell(text_of):
        return text_of() if summary else "none"

    return {
        "Case": f"`{case}`",
        "Seed": seed if arguments.seed != [0] else "",
        "Taxa × sites": cell(lambda: f"{summary['input']['taxa']:,} × {summary['input']['sites']:,}"),
        "Model": keys["model"].replace("+G", "+Γ"),
        "Threads": keys["threads"],
        "Seconds": f"{'stopped at ' * run['stopped']}{run['seconds']:,.0f}",
        "CPU seconds": f"{run['cpu_seconds']:,.0f}",
        "GB": f"{run['gigabytes']:.1f}",
        "Checkpoint, MB": f"{run['checkpoint_megabytes']:.0f}",
        "Split s.e.": cell(
            lambda: f"{summary['largest_split_error']:.3f}" + f" at {run['written']:,.0f} s" * run["stopped"]
        ),
        "Passes × chains": cell(lambda: "{sweeps:,} × {chains}".format(**summary["refinement"])),
        "KL": f"{summary['kl_to_reference']:.4f}" if summary and summary.get("kl_to_reference") else "",
        "Evidence": cell(lambda: plus_minus(summary["evidence"])),
        "From MCMC": cell(lambda: f"{summary['refinement']['mcmc_share']:.0%}"),
        "Warnings": cell(lambda: len(summary["warnings"])),
    }


def times(arguments):
    rows = [
        row_of(case, seed, arguments)
        for case in CASES
        for seed in arguments.seed
        if case in arguments.only or folder_of(case, f"{seed}.json", arguments).exists()
    ]
    if arguments.seed == [0] and not arguments.keys:
        put_section("performance.md", "real", table(rows))
    else:
        print(table(rows))


def seeds(arguments):
    print(table([row_of(case, seed, arguments) for case in arguments.only for seed in arguments.seed]))
    rows = []
    for case in arguments.only:
        folders = [folder for seed in arguments.seed if (folder := measured(case, seed, arguments)["folder"])]
        rows += [{"Case": f"`{case}`"} | agreement(folders)] if len(folders) > 1 else []
    print(f"\n{table(rows)}" if rows else "No case has results from two seeds.")


def sampler_without_fit(alignment, spelling, seed=0, effort=1.0):
    from vbpinf.analysis.settings import Sampling
    from vbpinf.inference.sampler import Goal, Sampler
    from vbpinf.model.joint import build_model
    from vbpinf.support.search import search_topologies

    model = build_model(alignment, spelling)
    goal = Goal(Sampling().sized_for(model.n_taxa, model.work), seed)
    return Sampler.start(model, None, goal, search_topologies(model, seed, effort=effort))


def seconds_a_pass(alignment, spelling, taxa):
    """The patterns of a random subsample, and the time of one chain's pass on it after a short search."""
    from vbpinf.settings.machine import computing_with

    rows = np.sort(np.random.default_rng(0).choice(alignment.n_taxa, taxa, replace=False))
    with computing_with(1):
        sampler = sampler_without_fit(alignment.subset(rows.tolist()), spelling, effort=SEARCH_EFFORT)
        (seconds,) = median_seconds([partial(sampler.advance_chains, 1)], ROUNDS)
    return len(sampler.model.patterns), seconds / sampler.n_groups


def passes(arguments):
    from vbpinf import read_alignment

    (case,) = arguments.only
    alignment, found = read_alignment(find(arguments.data, CASES[case]["alignment"])), {}
    for taxa in arguments.taxa or (alignment.n_taxa // 10, alignment.n_taxa):
        measure = partial(seconds_a_pass, alignment, CASES[case]["model"], taxa)
        found[taxa] = remembered(arguments.work / f"passes-{case}-{taxa}.json", measure)
    rows = [
        {
            f"Taxa of `{case}`": f"{taxa:,}",
            "Patterns": f"{patterns:,}",
            "ms a pass": f"{1000 * seconds:.1f}",
            "Times the first": f"{seconds / next(iter(found.values()))[1]:.1f}",
        }
        for taxa, (patterns, seconds) in found.items()
    ]
    put_section("performance.md", "passes", table(rows))


def chains_alone(file, clade):
    from vbpinf import read_alignment
    from vbpinf.trees.splits import clade_members

    taxa, sampler = read_alignment(file).taxa, sampler_without_fit(file, SMALL["model"], seed=100)
    while not sampler.state.done:
        sampler.step()
    pool, wanted = sampler.pool(), np.isin(taxa, list(clade))

    def rows(clades):
        return (clade_members(clades, len(taxa)) == wanted ^ wanted[0]).all(axis=1)

    probability = sum(factor * part.weights[rows(part.clades)].sum() for part, factor in pool.parts(0.0))
    return float(probability), float(pool.split_errors(0.0)[rows(pool.clades)][0]), sampler.state.passes


def modes(arguments):
    file = find(arguments.data, "phyml_nucleic.phy")
    probability, error, count = remembered(arguments.work / "modes.json", lambda: chains_alone(file, MODE))
    found = {f"Chains with jumps, and no fit: {count:,} passes of each": (probability, error)}
    for splits in sorted(arguments.work.glob("phyml_nucleic,seed=*/splits.tsv")):
        row, seed = splits_in(splits.parent)[MODE], splits.parent.name.partition("=")[2]
        found[f"A default run, seed {seed}"] = row["probability"], row["standard_error"]
    rows = [{"Route": route, "Probability": f"{p:.3f} ± {error:.3f}"} for route, (p, error) in found.items()]
    put_section("results.md", "modes", table(rows))


def main():
    parser, unrooted = parser_for(__doc__), [case for case in CASES if "dates" not in CASES[case]]
    commands = parser.add_subparsers(required=True)
    for measure in (times, seeds, passes, modes):
        command = commands.add_parser(measure.__name__)
        command.set_defaults(measure=measure)
        command.add_argument("data", type=Path)
        command.add_argument("work", type=Path)
        if measure in (times, seeds):
            command.add_argument("--only", nargs="*", choices=CASES, default=CASES, required=measure is seeds)
            command.add_argument(
                "--seed", nargs="+", type=int, default=[0] if measure is times else [0, 1, 2]
            )
            command.add_argument("--cap", type=float, metavar="SECONDS")
            command.add_argument("--keys", nargs="+", default=[], metavar="KEY=VALUE")
        elif measure is passes:
            command.add_argument("--only", nargs=1, choices=unrooted, default=["h5n1_ns"])
            command.add_argument("--taxa", nargs="+", type=int)
    arguments = parser.parse_args()
    arguments.measure(arguments)


if __name__ == "__main__":
    main()
