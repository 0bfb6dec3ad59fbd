"""The PyTorch definition against enumeration and IQ-TREE, through `log_likelihood`."""

import itertools
import re
import subprocess

import numpy as np
import pytest
import torch
from model.test_kernels import MODELS, draw, untidy_alignment
from scipy import integrate, linalg, stats

from vbpinf.data.write_trees import format_newick
from vbpinf.errors import VbpinfError
from vbpinf.model.gamma_rates import log_category_rate, spline_table
from vbpinf.model.joint import build_model
from vbpinf.model.score import log_likelihood

FREQUENCIES, EXCHANGE = [0.35, 0.15, 0.2, 0.3], [0.8, 3.1, 0.5, 1.4, 4.2, 1.0]
VALUES = {
    "jc69": ({}, "JC"),
    "hky": ({"kappa": 3.5, "frequencies": FREQUENCIES}, "HKY{3.5}+F{0.35,0.15,0.2,0.3}"),
    "gtr": (
        {"exchangeabilities": EXCHANGE, "frequencies": FREQUENCIES},
        "GTR{0.8,3.1,0.5,1.4,4.2}+F{0.35,0.15,0.2,0.3}",
    ),
    "equal": ({}, ""),
    "gamma": ({"alpha": 0.6}, "+G4{0.6}"),
    "invariant": ({"pinvar": 0.2}, "+I{0.2}"),
    "invgamma": ({"alpha": 0.6, "pinvar": 0.2}, "+I{0.2}+G4{0.6}"),
}
FOUR = {"a": "AAR-", "b": "ACAT", "c": "AGGT", "d": "ATNY"}
TREE = "((a:0.1,b:0.25):0.07,c:0.3,d:0.02);"


def quadrature_rates(shape, categories):
    gamma = stats.gamma(shape, scale=1 / shape)
    bounds = np.linspace(0, 1, categories + 1)
    return [categories * integrate.quad(gamma.ppf, *pair)[0] for pair in itertools.pairwise(bounds)]


@pytest.mark.parametrize(("model", "rates"), MODELS)
def test_iqtree_gives_the_same_value(iqtree, tmp_path, model, rates):
    alignment = untidy_alignment(11, 400, seed=2)
    children, log_lengths, _ = draw(build_model(alignment), 1)
    newick = format_newick(children[0], alignment.taxa, np.exp(log_lengths[0]).round(4) + 0.001)
    rows = zip(alignment.taxa, alignment.sequences, strict=True)
    (tmp_path / "in.fasta").write_text("".join(f">{name}\n{row}\n" for name, row in rows), encoding="utf-8")
    (tmp_path / "in.nwk").write_text(newick, encoding="utf-8")
    options = f"-s in.fasta -te in.nwk -blfix -nt 1 -keep-ident -m {VALUES[model][1]}{VALUES[rates][1]}"
    subprocess.run([iqtree, *options.split()], cwd=tmp_path, check=True, capture_output=True)
    report = (tmp_path / "in.fasta.iqtree").read_text(encoding="utf-8")
    from_iqtree = float(re.search(r"Log-likelihood of the tree: (\S+)", report)[1])
    ours = log_likelihood(alignment, newick, model, rates, **VALUES[model][0], **VALUES[rates][0])
    assert ours == pytest.approx(from_iqtree, abs=0.01)


def test_a_sum_over_ancestral_states_gives_the_same_value():
    pi, exchange = np.array(FREQUENCIES), np.zeros((4, 4))
    exchange[np.triu_indices(4, 1)] = EXCHANGE
    matrix = (exchange + exchange.T) * pi
    matrix = (matrix - np.diag(matrix.sum(1))) / (pi @ matrix.sum(1))
    codes = {"R": "AG", "Y": "CT", "N": "ACGT", "-": "ACGT"}
    categories = [(0.2, 0.0)] + [(0.8 / 4, rate / 0.8) for rate in quadrature_rates(0.6, 4)]
    expected = 0.0
    for column in zip(*FOUR.values(), strict=True):
        tips = [[state in codes.get(code, code) for state in "ACGT"] for code in column]
        site = 0.0
        for share, rate in categories:
            *pendant, inner = (linalg.expm(matrix * rate * t) for t in (0.1, 0.25, 0.3, 0.02, 0.07))
            a, b, c, d = (edge @ tip for edge, tip in zip(pendant, tips, strict=True))
            site += share * np.einsum("x,x,x,xy,y,y", pi, a, b, inner, c, d)
        expected += np.log(site)
    found = log_likelihood(FOUR, TREE, "gtr", "invgamma", **VALUES["gtr"][0], **VALUES["invgamma"][0])
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("shape", "categories"), [(0.05, 4), (0.77, 4), (3.0, 8), (500.0, 2)])
def test_gamma_rates_and_their_slopes(shape, categories):
    table, log_shapes = spline_table(categories), np.log(shape) + np.array([0.0, -1e-5, 1e-5])
    pairs = [[log_category_rate.py_func(table, at, c) for c in range(categories)] for at in log_shapes]
    logs, slopes = np.moveaxis(pairs, 2, 0)
    np.testing.assert_allclose(np.exp(logs[0]), quadrature_rates(shape, categories), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(slopes[0], (logs[2] - logs[1]) / 2e-5, rtol=1e-5, atol=1e-8)


def test_edges_of_length_zero():
    tree = "(a:0,b:0,c:0);"
    assert log_likelihood({"a": "AC", "b": "AC", "c": "A-"}, tree) == pytest.approx(2 * np.log(0.25))
    assert log_likelihood({"a": "AC", "b": "AC", "c": "AG"}, tree) == -np.inf


@pytest.mark.parametrize("choice", [("jc69", "equal"), ("gtr", "invgamma")], ids="+".join)
def test_the_torch_backend_stays_on_its_device(choice):
    model = build_model(untidy_alignment(6, 20), *choice, "gammadir", backend="torch").to("meta")
    children, *arrays = draw(model, 2)
    densities = model.log_densities(children, *(torch.tensor(array, device="meta") for array in arrays))
    assert [(density.device.type, density.shape) for density in densities] == [("meta", (2,))] * 2
    assert not model.state_dict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kappa": 2}, "has no parameter kappa. It takes none"),
        ({"model": "hky"}, "needs a value for kappa and frequencies"),
        ({"model": "hky", "kappa": 1e12, "frequencies": FREQUENCIES}, "too extreme"),
        ({"model": "hky", "kappa": 2, "frequencies": [0.5] * 4}, "must sum to 1"),
        ({"model": "gtr", "exchangeabilities": [1] * 5, "frequencies": FREQUENCIES}, "list of 6 positive"),
        ({"rates": "gamma", "alpha": "high"}, "alpha must be a positive number"),
        ({"rates": "gamma", "alpha": float("nan")}, "alpha must be a positive number"),
        ({"rates": "invariant", "pinvar": 1}, "pinvar must be less than 1"),
    ],
)
def test_bad_values_are_refused(arguments, message):
    with pytest.raises(VbpinfError, match=message):
        log_likelihood(FOUR, TREE, **arguments)


def test_a_tree_that_is_not_text_is_refused(tmp_path):
    with pytest.raises(VbpinfError, match="must be Newick text"):
        log_likelihood(FOUR, tmp_path / "tree.nwk")


def test_endless_edges_leave_independent_sequences():
    tree = "(a:1e300,b:1e300,c:1e300);"
    found = log_likelihood({"a": "A", "b": "C", "c": "T"}, tree, "hky", **VALUES["hky"][0])
    assert found == pytest.approx(np.log(0.35 * 0.15 * 0.3))
