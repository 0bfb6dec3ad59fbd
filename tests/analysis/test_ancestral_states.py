import itertools
import shutil
import subprocess

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import roots_laguerre

from vbpinf.analysis.ancestral_states import ancestral_states, parsimony_score

# (((a,b),c),d), and ((a,c),(b,d)).
CHILDREN = np.array([[[0, 1], [4, 2], [5, 3]], [[0, 2], [1, 3], [4, 5]]])
LENGTHS = np.array([[0.1, 0.3, 0.2, 0.9, 0.4, 1e-7, 0], [0.5, 0.1, 0.3, 0.2, 0.6, 0.1, 0]])


def enumerated(children, lengths, tips, rates):
    """Over all nodes' states: the likelihood, and that times each node's states and times the changes."""
    n_states, eye = len(rates), np.eye(len(rates))
    generator = np.tile(rates, (n_states, 1)) - rates.sum() * eye
    states = np.array(list(itertools.product(*map(np.flatnonzero, tips), *[range(n_states)] * 3)))
    pairs = list(itertools.product(range(n_states), repeat=2))
    marked = [rates[j] * np.outer(eye[i], eye[j]) * (i != j) for i, j in pairs]
    blocks = np.array([np.block([[generator, one], [0 * eye, generator]]) for one in marked])
    chances, counts = rates[states[:, -1]] / rates.sum(), 0
    for parent, pair in enumerate(children, len(tips)):
        for node in pair:
            # The corner of this exponential is the integral that counts a change (Van Loan 1978).
            both = expm(blocks * lengths[node])[:, states[:, parent]]
            moved = both[0, range(len(states)), states[:, node]]
            chances = chances * moved
            counts = counts + both[:, range(len(states)), n_states + states[:, node]] / moved
    return chances.sum(), np.einsum("a,ank->nk", chances, eye[states]), counts @ chances


@pytest.mark.parametrize(
    ("cells", "unequal"), [(["0", "0", "1", "2"], False), (["01", "2", "0", "012"], False), ("0111", True)]
)
def test_states_changes_and_rates_match_enumeration(cells, unequal):
    n_states = 2 if unequal else 3
    tips, prior = np.array([[str(state) in cell for state in range(n_states)] for cell in cells]), 1.5
    points, weights = roots_laguerre(14 if unequal else 40)
    points = points * prior / LENGTHS.sum(1).mean() / (n_states - 1)
    grid = [(np.full(n_states, point), weight) for point, weight in zip(points, weights, strict=True)]
    if unequal:
        grid = [(np.array([a[0], b[0]]), u * v) for (a, u), (b, v) in itertools.product(grid, grid)]
    exact = []
    for tree in zip(CHILDREN, LENGTHS, strict=True):
        terms = [(*(parts := enumerated(*tree, tips, rates)), parts[0] * rates) for rates, _ in grid]
        total, *sums = (
            np.tensordot([weight for _, weight in grid], one, 1) for one in zip(*terms, strict=True)
        )
        exact.append([one / total for one in sums])
    states, changes, rates = map(np.array, zip(*exact, strict=True))

    # The root, the ancestor of a and b, which only the first tree has as a clade, and the taxon d.
    nodes, is_clade = np.array([[6, 4, 3], [6, 6, 3]]), np.array([[1, 1, 1], [1, 0, 1]], bool)
    found = ancestral_states(CHILDREN, LENGTHS, tips, nodes, is_clade, prior, unequal)
    own, within = states[[[0], [1]], nodes], 3e-3 if unequal else 1e-4
    assert found.probability == pytest.approx(own.mean(0), abs=within)
    assert found.sd == pytest.approx(own.std(0), abs=within)
    assert found.given_clade[1] == pytest.approx(own[0, 1], abs=within)
    assert found.changes.ravel() == pytest.approx(changes.mean(0), rel=3 * within)
    assert found.rates == pytest.approx(rates.mean(0), rel=3 * within)


def test_the_fewest_changes_are_those_of_the_best_tree():
    tips = np.eye(70, dtype=bool)[[1, 65, 1, 65]]
    assert [parsimony_score(trees, tips) for trees in (CHILDREN[:1], CHILDREN)] == [2, 1]


@pytest.mark.parametrize("prior", [0.01, 500.0])
def test_a_narrow_posterior_far_from_the_prior_is_found(prior):
    """In cherries on long stems, the likelihood depends only on how many of the pairs differ."""
    pairs, differing = 600, 120
    stems = [[2 * pairs if pair == 1 else 3 * pairs + pair - 2, 2 * pairs + pair] for pair in range(1, pairs)]
    children = np.array([[*np.arange(2 * pairs).reshape(-1, 2).tolist(), *stems]])
    lengths = np.r_[np.full(2 * pairs, 0.5), np.full(pairs, 300.0), np.zeros(pairs - 1)][None]
    tips = np.eye(2, dtype=bool)[
        np.column_stack([np.arange(pairs) < differing, np.zeros(pairs, int)]).ravel()
    ]
    prior *= lengths.sum()
    rates = np.linspace(0.05, 1, 5000)
    apart = -np.expm1(-2 * rates) / 2
    logs = differing * np.log(apart) + (pairs - differing) * np.log1p(-apart) - rates * lengths.sum() / prior
    found = ancestral_states(children, lengths, tips, np.array([[0]]), np.array([[True]]), prior)
    assert found.rates[0] == pytest.approx(np.average(rates, weights=np.exp(logs - logs.max())), rel=1e-4)


@pytest.mark.skipif(not shutil.which("mb"), reason="MrBayes is not installed")
def test_mrbayes_finds_the_same_ancestor(tmp_path):
    """On a fixed tree, and beside 400 empty sites, which make the trait's rate multiplier exponential."""
    rows = "".join(f"{name} {state}{'?' * 400}\n" for name, state in zip("abcde", "00122", strict=True))
    (tmp_path / "trait.nex").write_text(
        f"""#NEXUS
begin data; dimensions ntax=5 nchar=401; format datatype=mixed(standard:1,dna:2-401) missing=?;
matrix\n{rows}; end;
begin trees; tree given = [&U] (e:0.8,d:0.3,(c:0.2,(a:0.1,b:0.9):0.4):0.1); end;
begin mrbayes; set autoclose=yes nowarn=yes seed=1 swapseed=1; partition two = 2: 1, 2-401; set partition=two;
outgroup e; constraint ab = a b; constraint abc = a b c; lset applyto=(1) coding=all;
prset applyto=(all) ratepr=dirichlet(1,400) topologypr=constraints(ab,abc);
prset applyto=(2) statefreqpr=fixed(equal); report applyto=(1) ancstates=yes;
mcmcp ngen=40000 samplefreq=10 nruns=1 nchains=1 printfreq=40000; startvals tau=given v=given;
propset Multiplier(V{{all}})$prob=0 Nodeslider(V{{all}})$prob=0 TLMultiplier(V{{all}})$prob=0; mcmc; end;
"""
    )
    subprocess.run(
        ["mb", "trait.nex"], cwd=tmp_path, capture_output=True, check=True, stdin=subprocess.DEVNULL
    )
    header, *lines = (tmp_path / "trait.nex.p").read_text().splitlines()[1:]
    means = np.loadtxt(lines[300:]).mean(0)
    theirs = [mean for name, mean in zip(header.split("\t"), means, strict=True) if "@" in name]

    children, lengths = (
        np.array([[[0, 1], [5, 2], [6, 3], [7, 4]]]),
        np.array([[1, 9, 2, 3, 4, 4, 1, 4, 0]]) / 10,
    )
    tips, nodes = np.eye(3, dtype=bool)[[0, 0, 1, 2, 2]], np.array([[5, 6]])
    found = ancestral_states(children, lengths, tips, nodes, nodes > 0, lengths.sum())
    assert found.probability.ravel() == pytest.approx(theirs, abs=0.015)
