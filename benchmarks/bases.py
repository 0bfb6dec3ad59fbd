"""The graph network beside the tables on DS1 to DS4, for docs/results.md.

    python benchmarks/bases.py WORK

Each base is fitted alone, under flow=psp with seed 0. Its amortization gap is how far its bound lies below
that of free means and scales, on the reference posterior's most probable trees. The networks are then tried
on the other alignments, with no training. Runs and measurements are kept in WORK.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np
from measuring import parser_for, remembered
from pages import put_section, span, table

import vbpinf
from vbpinf.analysis.draws import draw_many
from vbpinf.analysis.gaps.measure import _copies, _draw, credible_set
from vbpinf.analysis.gaps.single_trees import SingleTreeFits, budget_for
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import SILENT
from vbpinf.runs.finished import open_run
from vbpinf.variational.settings import FlowSettings

DATA = "ds1", "ds2", "ds3", "ds4"
STEPS, TREES, DRAWS_PER_TREE, DRAWS = 1000, 25, 500, 5000
FITS = {"tables": ("psp", STEPS), "longer": ("psp", 10 * STEPS), "network": ("gnn", STEPS)}
TITLES = {
    "tables": "Tables",
    "longer": "Tables, ten times the steps",
    "network": "Network",
    "others": "Networks of the other three alignments",
    "untrained": "No network: the EM alone",
}


def fitted(work, data, name):
    """The approximation, its model and the reference posterior."""
    (base, steps), out = FITS[name], work / f"{data}-{name}"
    keys = {"flow": "psp", "fit_only": True, "threads": 1, "sampling.draws": 1000, "progress": False}
    vbpinf.fit(data=data, base=base, steps=steps, out=out, **keys)
    run = open_run(out)
    with run.inference(run.config_for({"threads": 1}), SILENT) as inference:
        return inference.approximation, inference.model, run.checkpoint.inputs.reference


def mean_bound(branches, model, edges):
    """Every base gets the same noise, so their differences are far surer than the bounds."""
    return np.mean([_draw(branches, model, _copies(one), DRAWS_PER_TREE, 0, "bases")[0] for one in edges])


def measure(work, data):
    q, model, reference = fitted(work, data, "longer")
    trees = credible_set(reference, TREES).children
    alone = SingleTreeFits(q, model, FlowSettings("psp", None, 0), trees)
    alone.train(budget_for(q.branches, None), 0, "bases", lambda _: None)
    best = mean_bound(alone.branches, model, map(alone.edges_of, np.arange(len(trees))[:, None]))

    def figures(q):
        edges = (q.layout.edges(q.index.locate(tree[None])) for tree in trees)
        elbo = draw_many(q, model, open_streams(0, "bases", DRAWS)).log_weights.mean()
        return {"gap": best - mean_bound(q.branches, model, edges), "elbo": elbo}

    found = {name: [figures(fitted(work, data, name)[0])] for name in FITS}
    q, found["others"] = fitted(work, data, "network")[0], []
    for other in (other for other in DATA if other != data):
        q.branches.base.load_state_dict(fitted(work, other, "network")[0].branches.base.state_dict())
        found["others"].append(figures(q))
    for parameter in q.branches.base.last.parameters():
        parameter.data.zero_()
    return found | {"untrained": [figures(q)]}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("work", type=Path)
    work, found = parser.parse_args().work, {}
    for data in DATA:
        found[data.upper()] = remembered(work / f"{data}.json", partial(measure, work, data))
        print(f"{data} is measured, after {time.process_time():.0f} s of CPU", flush=True)

    def rows(heading, key, decimals, names):
        return [
            {heading: TITLES[name]}
            | {data: span([one[key] for one in each[name]], decimals) for data, each in found.items()}
            for name in names
        ]

    gaps, bounds = (
        rows("Amortization gap", "gap", 2, TITLES),
        rows("ELBO", "elbo", 1, ("tables", "network", "others")),
    )
    put_section("results.md", "bases", f"{table(gaps)}\n\n{table(bounds)}")


if __name__ == "__main__":
    main()
