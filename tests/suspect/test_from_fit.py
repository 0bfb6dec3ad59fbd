import dendropy
import numpy as np
import pytest
from dendropy.model.parsimony import parsimony_score
from scipy import stats

from vbpinf.analysis.results import Results, SplitTable, TreeSample
from vbpinf.data.alignment import Alignment
from vbpinf.data.newick import parse_topology
from vbpinf.model.analysis import Analysis
from vbpinf.suspect.findings import Finding
from vbpinf.suspect.from_fit import findings_from_fit
from vbpinf.suspect.gamma import normal_score
from vbpinf.trees.ancestry import count_changes

TAXA = tuple("abcdef")
TREE = "(a,b,((c,d),(e,f)));"
CLADES = [0b111110, 0b10, 0b100, 0b1000, 0b10000, 0b100000, 0b1100, 0b110000, 0b111100]
EXPONENTIAL = {"name": "exponential", "rate": 10.0}
GAMMADIR = {"name": "gammadir", "shape": 1.0, "rate": 0.1, "concentration": 1.0}


def findings(
    lengths, totals=None, prior=GAMMADIR, datatype="dna", alpha=None, earlier=(), changes=1, sites=1
):
    """The alignment has `changes` variable sites, in each of which one taxon differs."""
    ones, totals = np.ones(9), np.full(2, sum(lengths)) if totals is None else totals
    splits = SplitTable(np.array(CLADES, np.uint64)[:, None], ones, 0 * ones, ones, np.array(lengths))
    parameters = {"alpha": np.array([alpha])} if alpha else {}
    sample = TreeSample(parse_topology(TREE, TAXA)[None], np.outer(totals, ones / 9), None, parameters)
    alignment = Alignment(
        TAXA, (("C" * changes).ljust(sites, "A")[:sites], *["A" * sites] * 5), datatype=datatype
    )
    results = Results(TAXA, {}, splits, None, sample)
    return findings_from_fit(results, Analysis.of({"branch_prior": prior}, alignment), earlier)


def test_a_saturated_branch_is_named_by_its_smaller_side():
    assert findings([0.3] * 9) == []
    (warning,) = findings([2.1] + [0.05] * 8)
    assert warning.grave and "to 'a' (2.1)" in warning.text
    (warning,) = findings([0.05] * 8 + [1.2])
    assert warning.grave and "to the clade of 'a' and 'b' (1.2)" in warning.text
    assert findings([2.1] + [0.05] * 8, earlier=[Finding("misplaced", "", True, (0,))]) == []


@pytest.mark.parametrize(
    ("keys", "grave"), [({}, True), ({"alpha": 0.4}, False), ({"datatype": "standard"}, False)]
)
def test_slow_sites_keep_a_long_branch_from_saturation(keys, grave):
    assert [one.grave for one in findings([1.8] + [0.6] * 8, **keys)] == [grave]


@pytest.mark.parametrize(
    ("changes", "sites", "graves"),
    [(500, 2000, []), (30, 2000, [False]), (3, 2000, [True]), (0, 1, []), (40, 2, [True])],
)
def test_the_prior_is_judged_by_how_far_it_moves_a_poisson_length(changes, sites, graves):
    """The length's posterior is Gamma(9 + changes, 10 + sites), and Gamma(1 + changes, sites) without it."""
    totals = np.random.default_rng(0).gamma(9 + changes, 1 / (10 + sites), 20_000)
    found = findings([0.1] * 9, totals, EXPONENTIAL, changes=changes, sites=sites)
    assert [one.grave for one in found] == graves
    assert all("branch_prior=gammadir" in one.text for one in found)
    neutral = np.random.default_rng(0).gamma(1 + changes, 1 / (0.1 + sites), 20_000)
    assert findings([0.1] * 9, neutral, changes=changes, sites=sites) == []


@pytest.mark.parametrize("shape", [1.5, 9.5, 200])
def test_normal_scores_against_scipy(shape):
    for score in (-1, 0, 2.6, 4):
        value = stats.gamma.isf(stats.norm.sf(score), shape, scale=1 / 3)
        assert normal_score(value, shape, 3) == pytest.approx(score, abs=0.15)


def test_a_length_that_only_follows_the_prior_is_held_against_parsimony():
    totals = np.random.default_rng(0).gamma(9, 1 / 10, 2000)
    (warning,) = findings([0.1] * 9, totals, EXPONENTIAL, changes=40, sites=2000)
    assert warning.grave and "parsimony needs only 0.02" in warning.text
    assert findings([0.1] * 9, totals, EXPONENTIAL, changes=1000, sites=2000) == []


def test_fewest_changes_against_dendropy():
    rows = dict(
        zip(TAXA, map("".join, np.random.default_rng(0).choice(list("ACGTR?"), (6, 200))), strict=True)
    )
    matrix = dendropy.DnaCharacterMatrix.from_dict(rows)
    tree = dendropy.Tree.get(
        data="((a,b),((c,d),(e,f)));", schema="newick", taxon_namespace=matrix.taxon_namespace
    )
    sets = Alignment(TAXA, tuple(rows.values())).state_sets()
    children = np.array([[(0, 1), (2, 3), (4, 5), (7, 8), (6, 9)]])
    assert count_changes(children, sets).sum() == parsimony_score(tree, matrix)
