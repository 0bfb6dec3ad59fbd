"""Time one tree's likelihood against BEAGLE's SSE kernels.

    python benchmarks/likelihood.py <protein alignment> ...     the table for proteins in docs/likelihood.md
    python benchmarks/performance.py                            includes the table for DNA

Each figure is the median CPU time over alternating rounds, for batches of ten trees, as in a training step.
Ours includes the Python call and, under GTR, the eigen systems and the chain rule. "Search" trees are the
last states of independent tree searches, met again and again, so their clades are remembered. "Random" trees
are forgotten before they recur and have no relation to the data: the worst case. The share of peak counts
only arithmetic that is done, not that which repeated patterns save.
"""

import itertools
from pathlib import Path

import numba
import numpy as np
from beagle import Beagle
from measuring import median_seconds, parser_for
from pages import put_section

from vbpinf.data.benchmark import alignment_path
from vbpinf.model.families import factors_of
from vbpinf.model.joint import build_model
from vbpinf.numerics import lanes
from vbpinf.support.search import search_topologies
from vbpinf.trees.generate import random_topologies

DATA = "ds1", "ds8"
TREES, RANDOM_BATCHES, ROUNDS, AGREEMENT = 10, 100, 15, 0.01
# For one class of patterns in one category: a product and a matrix up; those, an outer product and two more
# products, each added to a sum, down.
FLOPS = {4: (4 + 28, 4 + 28 + 32 + 16), 20: (20 + 780, 20 + 780 + 800 + 80)}
MODELS = {"JC69": ("jc69", "equal"), "GTR+Γ": ("gtr", "gamma")}
PROTEIN_MODELS = {"LG": ("lg", "equal"), "LG+Γ": ("lg", "gamma")}
COLUMNS = (
    "Data | Model | Trees | BEAGLE, µs | Value, µs | Times faster | With gradients, µs | Times the value | "
    "Share of peak, value | With gradients"
)


@numba.njit
def multiply_and_add(seed, count):
    """Twelve independent chains, enough to hide the latency of two fused multiply-add units."""
    x = lanes.splat(seed)
    a, b, c, d, e, f = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6
    g, h, i, j, k, m = x + 7, x + 8, x + 9, x + 10, x + 11, x + 12
    for _ in range(count):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    return lanes.total(a + b + c + d + e + f + g + h + i + j + k + m)


def peak_flops(rounds, count=1_000_000):
    return 2 * 12 * lanes.WIDTH * count / median_seconds([lambda: multiply_and_add(0.5, count)], rounds)[0]


def count_classes(patterns, children):
    """The distinct sub-patterns below each edge of one tree, summed."""
    classes = list(patterns.state_sets.astype(int))
    for first, second in children:
        classes.append(
            np.unique(classes[first] * (classes[second].max() + 1) + classes[second], return_inverse=True)[1]
        )
    return sum(len(np.unique(below)) for below in classes[1:])


def tree_batches(path):
    """The lengths `[10, E]`, and batches of topologies `[batches, 10, N-2, 2]` of each kind."""
    model = build_model(path)
    finals = search_topologies(model, seed=0).finals
    random = random_topologies(model.n_taxa, RANDOM_BATCHES * TREES, np.random.default_rng(0))
    batches = {"Search": finals.children[None, :TREES], "Random": np.stack(np.split(random, RANDOM_BATCHES))}
    return finals.lengths[:TREES], batches


def compare(model, batches, lengths, rounds, peak):
    parameters = np.tile(model.initial_parameters(), (TREES, 1))
    beagle = Beagle(model.patterns, model.compiled.families[0].process(factors_of(model.space, parameters)))
    calls, children = list(map(beagle.prepare, batches[0], lengths)), itertools.cycle(batches)
    functions = (
        lambda: [call() for call in calls],
        lambda: model.compiled.log_likelihood(next(children), lengths, parameters).value,
        lambda: model.compiled.log_likelihood(next(children), lengths, parameters, gradient=True),
    )
    np.testing.assert_allclose(functions[1](), functions[0](), rtol=0, atol=AGREEMENT)
    peer, value, both = (seconds / TREES for seconds in median_seconds(functions, rounds))
    classes = model.space.categories * np.mean([count_classes(model.patterns, tree) for tree in batches[0]])
    up, down = FLOPS[model.patterns.n_states]
    return beagle.implementation, (
        f"{peer * 1e6:.0f} | {value * 1e6:.0f} | {peer / value:.1f} | "
        f"{both * 1e6:.0f} | {both / value:.2f} | "
        f"{classes * up / value / peak:.0%} | {classes * (up + down) / both / peak:.0%}"
    )


def section(rounds, paths=None, models=MODELS):
    paths = paths or {data.upper(): alignment_path(data) for data in DATA}
    peak, lines = peak_flops(rounds), [f"| {COLUMNS} |", f"|{'---|' * (COLUMNS.count('|') + 1)}"]
    for name, path in paths.items():
        lengths, batches = tree_batches(path)
        for title, kind in itertools.product(models, batches):
            model = build_model(path, *models[title])
            implementation, row = compare(model, batches[kind], lengths, rounds, peak)
            lines.append(f"| {name} | {title} | {kind} | {row} |")
    lines.append(f"\nBEAGLE ran as {implementation}. The measured float32 peak is {peak / 1e9:.0f} GFLOP/s.")
    return "\n".join(lines)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("proteins", nargs="+", type=Path)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    files = {path.name: path for path in arguments.proteins}
    put_section("likelihood.md", "protein likelihood", section(arguments.rounds, files, PROTEIN_MODELS))


if __name__ == "__main__":
    main()
