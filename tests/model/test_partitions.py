"""Partitions, proteins, morphology and constraints, against IQ-TREE, autograd and enumeration."""

import itertools
import re
import subprocess
from collections import Counter

import numpy as np
import pytest
import torch
from model.samples import KINDS, sample
from model.test_kernels import assert_backends_agree, draw
from scipy import linalg, stats

from vbpinf.data.alignment import Alignment
from vbpinf.data.partitions.choose import read_layout
from vbpinf.data.write_trees import format_newick
from vbpinf.model.constraints import Constraints
from vbpinf.model.joint import build_model
from vbpinf.model.score import log_likelihood
from vbpinf.model.simulate import replicate
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.topology import tally

FREQUENCIES, F = [0.35, 0.15, 0.2, 0.3], "+F{0.35,0.15,0.2,0.3}"
MATRICES = "Poisson LG WAG JTT Dayhoff mtREV mtMAM rtREV cpREV VT Blosum62"


def some_tree(alignment):
    generator = np.random.default_rng(0)
    lengths = generator.exponential(0.2, 2 * alignment.n_taxa - 3).round(4) + 0.01
    return format_newick(random_topologies(alignment.n_taxa, 1, generator)[0], alignment.taxa, lengths)


def from_iqtree(iqtree, folder, alignment, options):
    rows = zip(alignment.taxa, alignment.sequences, strict=True)
    (folder / "in.fasta").write_text("".join(f">{name}\n{row}\n" for name, row in rows), encoding="utf-8")
    (folder / "in.nwk").write_text(some_tree(alignment), encoding="utf-8")
    options = f"-s in.fasta -te in.nwk -blfix -nt 1 -keep-ident -pre out {options}"
    subprocess.run([iqtree, *options.split()], cwd=folder, check=True, capture_output=True)
    return float(
        re.search(r"Log-likelihood of the tree: (\S+)", (folder / "out.iqtree").read_text("utf-8"))[1]
    )


@pytest.mark.parametrize(
    ("datatype", "ours", "theirs", "values"),
    [
        *(("protein", name, name, {}) for name in MATRICES.split()),
        ("protein", "LG+F+I+G", "LG+F+I{0.2}+G4{0.6}", {"alpha": 0.6, "pinvar": 0.2}),
        ("dna", "K80", "K80{3}", {"kappa": 3}),
        ("dna", "F81", f"F81{F}", {"frequencies": FREQUENCIES}),
        ("dna", "TN93", f"TN{{2,5}}{F}", {"kappas": [2, 5], "frequencies": FREQUENCIES}),
        ("dna", "SYM", "SYM{2,3,4,5,6}", {"exchangeabilities": [2, 3, 4, 5, 6, 1]}),
    ],
)
def test_iqtree_gives_the_same_value(iqtree, tmp_path, datatype, ours, theirs, values):
    alignment, _ = sample(7, (datatype, 120), untidy=0.0 if "+F+" in ours else 0.08)
    expected = from_iqtree(
        iqtree, tmp_path, alignment, f"-st {'AA' if datatype == 'protein' else 'DNA'} -m {theirs}"
    )
    assert log_likelihood(alignment, some_tree(alignment), ours, **values) == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize(
    ("states", "ours", "theirs", "values"),
    [
        ("01234", "MK+G", "MORPH -m MK+G4{0.7}+ASC", {"alpha": 0.7}),
        ("012", "ORDERED", "MORPH -m ORDERED+FQ+ASC", {}),
        ("ACGT", "HKY+ASC", f"DNA -m HKY{{3}}{F}+ASC", {"kappa": 3, "frequencies": FREQUENCIES}),
    ],
)
def test_iqtree_makes_the_same_correction(iqtree, tmp_path, states, ours, theirs, values):
    """IQ-TREE gives every character all the states, so each shows the highest here."""
    cells = np.random.default_rng(0).choice(list(states), (7, 40))
    cells[2], cells[5] = states[-1], states[0]
    alignment = Alignment(tuple("abcdefg"), tuple(map("".join, cells)))
    expected = from_iqtree(iqtree, tmp_path, alignment, f"-st {theirs}")
    assert log_likelihood(alignment, some_tree(alignment), ours, **values) == pytest.approx(
        expected, abs=0.01
    )


def test_iqtree_gives_the_same_value_for_partitions(iqtree, tmp_path):
    alignment, layout = sample(7, ("dna", 100, "HKY+G"), ("dna", 50, "JC+G"))
    sets = "charset a = 1-100; charset b = 101-150;"
    sets += f"charpartition m = HKY{{3}}{F}+G4{{0.5}}:a{{0.6}}, JC+G4{{2}}:b{{1.8}};"
    (tmp_path / "sets.nex").write_text(f"#nexus\nbegin sets;\n{sets}\nend;\n", encoding="utf-8")
    expected = from_iqtree(iqtree, tmp_path, alignment, "-q sets.nex")
    values = {"kappa": 3, "frequencies": FREQUENCIES, "alpha": [0.5, 2], "multipliers": [0.6, 1.8]}
    found = log_likelihood(alignment, some_tree(alignment), partitions=layout, **values)
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_kernels_and_their_gradients_agree_with_autograd(kind):
    alignment, layout = sample(8, *KINDS[kind])
    assert_backends_agree(alignment, (), count=2, layout=layout)


def test_gradients_of_linked_blocks():
    alignment, layout = sample(6, *KINDS["mixed"])
    assert_backends_agree(alignment, (), count=2, layout=layout, link=["frequencies", "alpha{2,3}", "rate"])


def test_many_taxa_and_states_do_not_underflow():
    alignment, layout = sample(150, ("protein", 5, "LG"), ("standard", 5, "MK"))
    assert_backends_agree(alignment, (), count=1, layout=layout)


def test_a_very_short_tree_keeps_the_correction_accurate():
    alignment, layout = sample(10, ("dna", 300, "JC+ASC"))
    shrink = lambda children, logs, parameters: (children, logs - 11, parameters)  # noqa: E731
    assert_backends_agree(alignment, (), shrink, count=1, layout=layout)


@pytest.mark.parametrize(("coding", "fewest"), [("variable", 1), ("informative", 2)])
def test_the_correction_is_a_sum_over_the_recorded_columns(coding, fewest):
    """For an ordered character of three states, on the tree ((a, b), c, d)."""
    matrix = 0.75 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])
    a, b, c, d, inner = (linalg.expm(matrix * length) for length in (0.1, 0.25, 0.3, 0.6, 0.07))
    chances = np.einsum("xa,xb,xy,yc,yd->abcd", a, b, inner, c, d) / 3
    every = itertools.product(range(3), repeat=4)
    recorded = sum(chances[column] for column in every if 4 - max(Counter(column).values()) >= fewest)
    rows, tree = {"a": "02", "b": "02", "c": "22", "d": "12"}, "((a:0.1,b:0.25):0.07,c:0.3,d:0.6);"
    found = log_likelihood(rows, tree, "ORDERED", coding=coding)
    assert found == pytest.approx(np.log(chances[0, 0, 2, 1] / recorded))


def test_columns_have_mrbayes_names_and_the_multipliers_average_one():
    alignment, layout = sample(5, ("dna", 30, "K80+G"), ("dna", 10, "K80+I+G"), ("dna", 20, "F81+G"))
    model = build_model(alignment, layout=layout, link=["exchangeabilities", "alpha"])
    parameters = draw(model, 3)[2]
    named = model.space.named(parameters)
    bases = [f"pi({base}){{3}}" for base in "ACGT"]
    assert list(named) == ["kappa{1,2}", *bases, "alpha{all}", "pinvar{2}", "m{1}", "m{2}", "m{3}"]
    assert 30 * named["m{1}"] + 10 * named["m{2}"] + 20 * named["m{3}"] == pytest.approx(60)
    np.testing.assert_allclose(model.space.from_named(named), parameters)


def test_replicates_are_as_frequent_as_the_likelihood_says():
    rows = {"a": "0", "b": "2", "c": "1"}
    model = build_model({name: row * 20_000 for name, row in rows.items()}, "ORDERED+G", backend="torch")
    children, logs, parameters = draw(model, 1)
    (sets,) = replicate(model, children[0], np.exp(logs[0] + 2), parameters[0], np.random.default_rng(0))
    seen = Counter(map(tuple, np.log2(sets).astype(int).T.tolist()))
    assert all(len(set(column)) > 1 for column in seen)
    for column in [column for column in seen if 2 in column][:6]:
        one = build_model(dict(zip(rows, map(str, column), strict=True)), "ORDERED+G", backend="torch")
        chance = one.log_likelihood(children, torch.tensor(logs + 2).exp(), torch.tensor(parameters)).exp()
        assert stats.binomtest(seen[column], 20_000, chance.item()).pvalue > 1e-3


@pytest.mark.parametrize(
    "splits", [[], [(1, 2)], [(2, 5), (2, 3, 5, 6)], [(1, 2, 3), (4, 6), (1, 2, 3, 4, 6)]]
)
def test_constraints_count_and_draw_the_trees_that_hold_them(splits):
    constraints = Constraints(7, splits)
    count = constraints.holds(all_topologies(7)).sum()
    assert np.exp(constraints.log_count) == pytest.approx(count)
    drawn = tally(constraints.sample(20 * count, np.random.default_rng(0)))
    assert len(drawn) == count and constraints.holds(drawn.children).all()
    assert stats.chisquare(drawn.weights).pvalue > 1e-3


def test_mrbayes_has_the_same_matrices(mrbayes, tmp_path):
    """But for three: its mtREV and cpREV frequencies are rounded otherwise, and its VT is another matrix."""
    alignment, _ = sample(6, ("protein", 60), untidy=0.0)
    rows, tree = (
        "\n".join(map(" ".join, zip(alignment.taxa, alignment.sequences, strict=True))),
        some_tree(alignment),
    )
    names = {name: name for name in MATRICES.split() if name not in ("mtREV", "cpREV", "VT")}
    names |= {"JTT": "jones", "Blosum62": "blosum"}
    start = "startvals tau=given V=given; mcmc ngen=1 nchains=1 nruns=1;"
    (tmp_path / "in.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax=6 nchar=60; format datatype=protein; matrix\n{rows}\n;\nend;\n"
        f"begin trees; tree given = {tree} end;\nbegin mrbayes; set autoclose=yes nowarn=yes usebeagle=no;\n"
        f"{''.join(f'prset aamodelpr=fixed({name}); {start}' for name in names.values())} quit; end;\n",
        encoding="utf-8",
    )
    log = subprocess.run([mrbayes, "in.nex"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    theirs = dict(zip(names, map(float, re.findall(r"Chain 1 -- (\S+) --", log)), strict=True))
    assert {name: log_likelihood(alignment, tree, name) for name in names} == pytest.approx(theirs, abs=0.01)


def test_the_description_says_what_partitions_share():
    alignment = Alignment(("a", "b", "c"), ("ACGTAC", "ACGAAC", "TCGTAA"))
    layout = read_layout(alignment, "codon")
    model = build_model(alignment, "hky", "gamma", layout=layout, link="frequencies,alpha{1,2}")
    shared = "one set of frequencies for partitions 1, 2, 3 and one gamma shape for partitions 1, 2,"
    assert f"parameters of their own but for {shared}" in model.description
