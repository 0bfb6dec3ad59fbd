"""Shared rates, fixed values, bounded priors, free rates and binary data."""

import itertools
import re
import subprocess

import numpy as np
import pytest
from composing import COMPOSER
from model.samples import columns, sample
from model.test_kernels import assert_backends_agree, draw, untidy_alignment
from model.test_partitions import MATRICES as RELEASED_MATRICES
from moves.test_sweep import TREE_MOVES, plain_log_likelihood, random_chains
from scipy import stats

from vbpinf.data.faults import Fault
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.model_names import PROTEIN_MATRICES
from vbpinf.data.read_alignment import as_alignment
from vbpinf.data.site_model import Prior, SiteModel
from vbpinf.data.spelling import other_meaning, read_spelling
from vbpinf.data.write_trees import format_newick
from vbpinf.errors import VbpinfError
from vbpinf.model.choices import asked_for, choose
from vbpinf.model.joint import build_model
from vbpinf.model.score import log_likelihood
from vbpinf.model.simulate import simulate_alignment
from vbpinf.moves.sweep import sweep

PI = "+F{0.35,0.15,0.2,0.3}"
MATRICES = [title for title, _ in PROTEIN_MATRICES.values() if title not in RELEASED_MATRICES.split()]
FOUR_TREE = "((a:0.1,b:0.25):0.07,c:0.3,d:0.02);"
BOUNDED = SiteModel(
    "tim2", rates="invgamma", alpha=Prior("uniform", (0.2, 3.0)), pinvar=Prior("uniform", (0.1, 0.6))
)
MIXTURES = [
    ("dna", 40, "TVM+I+R4"),
    ("dna", 30, "JC+R4{0.1,0,0.2,0.5,0.3,1,0.4,4}"),
    ("dna", 30, BOUNDED),
    ("dna", 30, f"HKY{{3}}{PI}+I{{0.3}}+G{{0.4}}"),
    ("dna", 30, "GTR{1,2,0,4,5}+R4+ASC"),
    ("dna", 30, "gtr_mixed+G"),
    ("dna", 30, "K80+LN"),
    ("protein", 15, "mixed+G"),
]


def binary_rows(n_taxa, n_sites, untidy=0.05):
    cells = columns("standard", n_taxa, n_sites, np.random.default_rng(1), 2, untidy)
    return {f"t{taxon}": "".join(row).replace("{01}", "?") for taxon, row in enumerate(cells)}


def some_tree(alignment):
    children, log_lengths, _ = draw(build_model(alignment, coding="all"), 1)
    return format_newick(children[0], alignment.taxa, np.exp(log_lengths[0]).round(4) + 0.001)


def from_mrbayes(mrbayes, folder, rows, datatype, commands):
    """The log-likelihood and the tree at the end of a short chain."""
    matrix = "".join(f"{name} {row}\n" for name, row in rows.items())
    (folder / "in.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax=6 nchar=80; format datatype={datatype}; matrix\n{matrix};\n"
        f"end;\nbegin mrbayes; set autoclose=yes precision=12 seed=1 swapseed=1;\n{commands}\n"
        "mcmc ngen=100 samplefreq=100 nruns=1 nchains=1; end;\n",
        encoding="utf-8",
    )
    subprocess.run([mrbayes, "in.nex"], cwd=folder, check=True, capture_output=True, input=b"")
    newick = re.findall(r"\(.*\);", (folder / "in.nex.t").read_text(encoding="utf-8"))[-1]
    newick = re.sub(r"(?<=[(,])(\d+)", lambda found: f"t{int(found[1]) - 1}", newick)
    return float((folder / "in.nex.p").read_text(encoding="utf-8").splitlines()[-1].split()[1]), newick


def from_iqtree(iqtree, folder, alignment, options):
    """Its log-likelihood and its report, on `some_tree`."""
    rows = zip(alignment.taxa, alignment.sequences, strict=True)
    (folder / "in.fasta").write_text("".join(f">{name}\n{row}\n" for name, row in rows), encoding="utf-8")
    (folder / "in.nwk").write_text(some_tree(alignment), encoding="utf-8")
    words = f"-s in.fasta -te in.nwk -nt 1 -keep-ident {options}".split()
    subprocess.run([iqtree, *words], cwd=folder, check=True, capture_output=True)
    report = (folder / "in.fasta.iqtree").read_text(encoding="utf-8")
    return float(re.search(r"Log-likelihood of the tree: (\S+)", report)[1]), report


@pytest.mark.parametrize(
    "spelling",
    [
        "TNe{2,5}",
        "K81{4,0.5}",
        f"K81u{{4,0.5}}{PI}",
        f"TPM2u{{0.4,3}}{PI}",
        f"TPM3u{{0.4,3}}{PI}+I{{0.2}}",
        f"TIM{{3,0.4,6}}{PI}",
        "TIM2e{0.4,3,6}+G4{0.5}",
        f"TIM3{{0.4,3,6}}{PI}",
        f"TVM{{0.4,3,0.7,2}}{PI}",
        f"011202{{0.4,3}}{PI}",
        "JC+R3{0.5,0.2,0.3,1,0.2,3}",
        "GTR2+F{0.7,0.3}+G4{0.8}",
        *MATRICES,
    ],
)
def test_iqtree_gives_the_same_value(iqtree, tmp_path, spelling):
    if spelling.startswith("GTR2"):
        alignment = as_alignment(binary_rows(8, 200))
    else:
        alignment = (
            sample(5, ("protein", 60))[0] if spelling in MATRICES else untidy_alignment(8, 200, seed=2)
        )
    theirs, _ = from_iqtree(iqtree, tmp_path, alignment, f"-blfix -m {spelling}")
    assert log_likelihood(alignment, some_tree(alignment), spelling) == pytest.approx(theirs, abs=0.01)


def test_free_rates_beside_invariant_sites_are_read_as_iqtree_reports_them(iqtree, tmp_path):
    alignment = untidy_alignment(8, 200, seed=2)
    theirs, report = from_iqtree(iqtree, tmp_path, alignment, "-m JC+I+R2")
    pinvar = re.search(r"invariable sites: (\S+)", report)[1]
    pairs = ",".join(re.findall(r"[0-9.]+", re.search(r"proportion and rates:(.*)", report)[1]))
    tree = (tmp_path / "in.fasta.treefile").read_text(encoding="utf-8")
    assert log_likelihood(alignment, tree, f"JC+I{{{pinvar}}}+R2{{{pairs}}}") == pytest.approx(
        theirs, abs=0.01
    )


@pytest.mark.parametrize(
    "coding", ["noabsencesites", "nopresencesites", "variable", "informative", "nosingletons"]
)
def test_mrbayes_gives_the_same_value_for_restriction_sites(mrbayes, tmp_path, coding):
    rows = binary_rows(6, 80, untidy=0)
    if coding == "nopresencesites":  # MrBayes 3.2.7 drops the sites absent from all too, uncorrected.
        rows["t0"] = "1" * 80
    commands = f"lset coding={coding} rates=gamma; prset statefreqpr=fixed(0.7,0.3) shapepr=fixed(0.8);"
    theirs, newick = from_mrbayes(mrbayes, tmp_path, rows, "restriction", commands)
    ours = log_likelihood(rows, newick, "binary", "gamma", coding=coding, frequencies=[0.7, 0.3], alpha=0.8)
    assert ours == pytest.approx(theirs, abs=0.01)


def test_mrbayes_gives_the_same_value_for_lognormal_rates(mrbayes, tmp_path):
    rows = binary_rows(6, 80, untidy=0)
    commands = "lset rates=lnorm ngammacat=6 nlnormcat=6; prset shapepr=fixed(1.7);"
    theirs, newick = from_mrbayes(mrbayes, tmp_path, rows, "standard", commands)
    assert log_likelihood(rows, newick, "MK+LN6{1.7}") == pytest.approx(theirs, abs=0.01)


@pytest.mark.parametrize("model", ["JC2", "GTR2+F{0.8,0.2}+R2{0.3,0.1,0.7,2}"])
@pytest.mark.parametrize(
    ("coding", "ones"),
    [("noabsencesites", (1, 2, 3, 4)), ("nopresencesites", (0, 1, 2, 3)), ("nosingletons", (0, 2, 4))],
)
def test_the_chances_of_all_recorded_sites_sum_to_one(model, coding, ones):
    sites = [site for site in itertools.product("01", repeat=4) if site.count("1") in ones]
    rows = [dict(zip("abcd", site, strict=True)) for site in sites]
    logs = [log_likelihood(one, FOUR_TREE, model, datatype="standard", coding=coding) for one in rows]
    assert np.exp(logs).sum() == pytest.approx(1.0)


def test_the_kernels_and_the_moves_agree_with_the_definition():
    alignment, layout = sample(6, *MIXTURES)
    assert_backends_agree(alignment, (), layout=layout)
    assert_backends_agree(binary_rows(6, 50), ("GTR2+R4",), coding="noabsencesites")
    assert_backends_agree(untidy_alignment(6, 50), ("JC+G{0.3}",))
    model = build_model(alignment, layout=layout, backend="torch")
    chains = random_chains(model, 3)
    for mix in TREE_MOVES, TREE_MOVES._replace(parameters=True):
        sweep(model, chains, count=2, mix=mix)
        assert chains.log_likelihood == pytest.approx(plain_log_likelihood(model, chains).numpy(), abs=0.01)


def test_columns_lead_back_to_the_same_likelihood():
    alignment, layout = sample(5, *MIXTURES)
    model = build_model(alignment, layout=layout)
    children, logs, parameters = draw(model, 5)
    again = model.space.from_named(model.space.named(parameters))
    values = [model.compiled.log_likelihood(children, np.exp(logs), one).value for one in (parameters, again)]
    np.testing.assert_allclose(*values, atol=1e-3)


def test_bounded_and_free_rates_have_the_stated_priors():
    alignment, layout = sample(4, ("dna", 5, BOUNDED), ("dna", 5, "JC+R4"))
    space, generator = build_model(alignment, layout=layout).space, np.random.default_rng(0)
    named = space.named(space.sample(generator.random((4000, space.n_uniforms))))
    assert stats.kstest(named["alpha{1}"], stats.uniform(0.2, 2.8).cdf).pvalue > 0.01
    assert stats.kstest(named["pinvar{1}"], stats.uniform(0.1, 0.5).cdf).pvalue > 0.01
    weights, rates = (np.array([named[f"{one}({k}){{2}}"] for k in "1234"]) for one in ("weight", "rate"))
    np.testing.assert_allclose((weights * rates).sum(0), 1.0)
    for ours, theirs in zip(rates / rates.sum(0), np.sort(generator.dirichlet([1] * 4, 4000)).T, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 0.001


def test_values_by_keyword_are_those_in_braces():
    alignment = untidy_alignment(5, 40)
    tree = some_tree(alignment)
    fixed = log_likelihood(alignment, tree, "TIM2e{0.4,3,6}+R2{0.3,3,0.7,0.5}")
    values = {"category_weights": [0.3, 0.7], "category_rates": [3, 0.5], "pinvar": 0}
    for rates in [0.4, 3, 6, 1], [0.8, 6, 0.8, 2, 12, 2]:
        found = log_likelihood(alignment, tree, "TIM2e+I+R2", exchangeabilities=rates, **values)
        assert found == pytest.approx(fixed, abs=1e-5)


def test_simulated_sites_follow_the_categories_weights():
    """Two taxa a long way apart differ at three quarters of the sites that change at all."""
    rows = simulate_alignment(
        np.array([[1, 2]]), np.full(3, 50.0), 8000, model="JC+R2{0.8,0,0.2,5}"
    ).sequences
    assert np.mean([one != other for one, other in zip(*rows[:2], strict=True)]) == pytest.approx(
        0.15, abs=0.015
    )


@pytest.mark.parametrize("link", ["frequencies,rate", "frequencies{1,2},rate"])
def test_linked_empirical_frequencies_are_pooled(link):
    rows = dict(zip("abcd", ["AAACGTTT", "AAACGGTT", "AACCGTTT", "AAACGTTC"], strict=True))
    halves = Layout((Partition("x", (0, 1, 2, 3), "dna"), Partition("y", (4, 5, 6, 7), "dna")))
    whole = log_likelihood(rows, FOUR_TREE, "F81+F")
    assert log_likelihood(rows, FOUR_TREE, "F81+F", partitions=halves, link=link) == pytest.approx(whole)
    assert log_likelihood(rows, FOUR_TREE, "F81+F", partitions=halves, link="rate") > whole + 1


def test_only_the_same_classes_of_rates_are_linked():
    alignment, layout = sample(4, ("dna", 5, "TN"), ("dna", 5, "K81"), ("dna", 5, "TNe"))
    space = build_model(alignment, layout=layout, link="exchangeabilities").space
    assert [space.block(index, "exchangeabilities").partitions for index in (0, 1)] == [(0, 2), (1,)]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("TrNef+IO+G4m", "TNe+I+G4"),
        ("TPM1uf+FC", "K81u+F"),
        ("tpm2uf+FE", "TPM2u+FQ"),
        ("121030", "TIM2"),
        ("DNA011202", "011202"),
        ("HKY{2/6}+FU{.1/.2/.3/.4}+IU{2e-1}", "HKY{3}+F{0.1,0.2,0.3,0.4}+I{0.2}"),
        ("TIM2ef{1/6/2/8}", "TIM2e{0.5,3,4}"),
        ("LG+FU+R2{0.5/3}{0.8/0.2}", "LG+R2{0.8,0.5,0.2,3}"),
        ("q.INSECT+F", "Q.insect+F"),
        ("MK+FQ+ASC+G4", "MK+G4+ASC"),
        ("JC2+ASC_LEWIS", "GTR2+FQ+ASC"),
    ],
)
def test_each_spelling_settles_as_iqtrees_also_through_the_keys(theirs, ours):
    assert asked_for({"model": theirs, "rates": "equal"}).spelling == ours
    assert asked_for(COMPOSER.compose({"model": theirs, "data": "example"})).spelling == ours


def test_a_name_that_programs_read_differently_is_pointed_out():
    assert "TIM2+FE" in other_meaning("TIM2+I+G4")
    assert not any(map(other_meaning, ["TIM2+F+G4", "TIM2e", "TIM2uf", "TVM"]))


@pytest.mark.parametrize(
    ("spelling", "message"),
    [
        ("stmtREV+G", "PAML's format"),
        ("GY+F3X4", "codon model"),
        ("S16", "doublet model"),
        ("LG+C20", "mixture of frequencies"),
        ("GTR+G4a", "medians"),
        ("GTR+G+R3", "twice"),
        ("GTR+F+FO", "twice"),
        ("GTR+G{1", "do not pair up"),
        ("GTR+G{-1}", "numbers of at least 0"),
        ("JC+R3{0.5,1,0.5,1}", "a weight and a rate for each"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(spelling, message):
    with pytest.raises(Fault, match=message):
        read_spelling(spelling)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "JC+I{1}"}, "less than 1"),
        ({"model": "JC+G{0}"}, "above 0"),
        ({"model": "HKY+F{0.5,0.5,0.5,0.5}"}, "must sum to 1"),
        ({"model": "GTR{1,0,0,0,0,1}"}, "cut off"),
        ({"model": "HKY{1,2,1,1,3,1}"}, "share a rate under HKY"),
        ({"rates": {"name": "gamma", "alpha": 1, "alpha_range": [0, 2]}}, "exclude each other"),
        ({"rates": {"name": "gamma", "alpha_range": [2, 1]}}, "a lower and a higher bound"),
        ({"rates": {"name": "equal", "alpha": 1}}, "does not apply"),
        ({"rates": {"name": "free", "weights": [0.5, 0.5]}}, "go together"),
        ({"coding": "noabsencesites"}, "Give model=binary"),
    ],
)
def test_unsound_values_are_refused(keys, message):
    with pytest.raises(VbpinfError, match=message):
        build_model(dict.fromkeys("abc", "ACGT"), **keys)


def test_a_third_state_is_not_binary():
    with pytest.raises(VbpinfError, match="character 2 has a higher one"):
        build_model({"a": "01", "b": "12", "c": "00"}, "binary")


def test_a_files_prior_replaces_the_keys_and_leaves_the_rest():
    keys = {"model": "HKY{3}", "rates": {"name": "invgamma", "alpha": 2.0, "pinvar": 0.1, "categories": 6}}
    own = SiteModel(alpha=Prior("gamma", (1.0, 5.0)), frequency_rule="empirical")
    (choice,) = choose(keys, Layout((Partition("x", (0,), "dna", own),)))
    assert (choice.spelling, choice.rates.alpha_prior) == ("HKY{3}+F+I{0.1}+G6", [1.0, 5.0])
