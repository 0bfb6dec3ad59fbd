"""The kernels against their PyTorch definition in float64."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from vbpinf.data.read_alignment import as_alignment
from vbpinf.model.joint import build_model
from vbpinf.model.kernels import workspace
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.numerics.threads import using_threads
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import edge_clades

MODELS = [(m, r) for m in ("jc69", "hky", "gtr") for r in ("equal", "gamma", "invariant", "invgamma")]
BOTH_KERNELS = pytest.mark.parametrize("choice", [("jc69", "equal"), ("gtr", "invgamma")], ids="+".join)


def untidy_alignment(n_taxa, n_sites, seed=0):
    """Related sequences, a tenth of whose symbols are gaps or ambiguous."""
    alignment = simulate_from_prior(n_taxa, n_sites, seed, rates="invariant").alignment
    generator = np.random.default_rng(seed)
    letters = np.array([list(sequence) for sequence in alignment.sequences])
    hidden = generator.random(letters.shape) < 0.1
    letters[hidden] = generator.choice(list("-?NRYKMSWBDHV"), hidden.sum())
    return as_alignment(dict(zip(alignment.taxa, map("".join, letters), strict=True)))


def blocks_of(model):
    return [
        block
        for _, block in workspace.new_workspace([(model.patterns, False)], 1, len(model.patterns)).blocks
    ]


def draw(model, count, seed=0):
    generator = np.random.default_rng(seed)
    children = random_topologies(model.n_taxa, count, generator)
    log_lengths = generator.normal(-3, 1.5, (count, 2 * model.n_taxa - 3))
    return children, log_lengths, generator.normal(0, 1, (count, model.n_parameters))


def evaluate(model, children, log_lengths, parameters):
    """Both densities, and the gradients of a sum that weighs each of their entries differently."""
    inputs = [torch.tensor(array, requires_grad=True) for array in (log_lengths, parameters)]
    likelihood, prior = model.log_densities(children, *inputs)
    weights = torch.linspace(0.5, 1.0, len(children), dtype=torch.float64)
    objective = (weights * likelihood - weights.flip(0) * prior).sum()
    gradients = torch.autograd.grad(objective, inputs, materialize_grads=True)
    return [tensor.detach().numpy() for tensor in (likelihood, prior, *gradients)]


def assert_backends_agree(alignment, choice, change=lambda *point: point, count=3, tolerance=1e-3, **options):
    fast, plain = (
        build_model(alignment, *choice, backend=backend, **options) for backend in ("numba", "torch")
    )
    point = change(*draw(fast, count))
    found, expected = evaluate(fast, *point), evaluate(plain, *point)
    assert all(np.isfinite(part).all() for part in found)
    np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=tolerance)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-12)
    for one, other in zip(found[2:], expected[2:], strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-4, atol=3 * tolerance)


@pytest.mark.parametrize("choice", MODELS, ids="+".join)
@pytest.mark.parametrize("branch_prior", ["exponential", "gammadir"])
def test_values_and_gradients(choice, branch_prior):
    assert_backends_agree(untidy_alignment(9, 150), (*choice, branch_prior))


def test_a_number_of_categories_that_is_no_power_of_two():
    assert_backends_agree(untidy_alignment(30, 60), ("hky", {"name": "invgamma", "categories": 3}))


@BOTH_KERNELS
@pytest.mark.parametrize(("n_taxa", "n_sites"), [(3, 1), (3, 40), (4, 1), (65, 9)])
def test_the_smallest_inputs(choice, n_taxa, n_sites):
    assert_backends_agree(untidy_alignment(n_taxa, n_sites), choice)


@BOTH_KERNELS
def test_a_thousand_taxa_do_not_underflow(choice):
    assert_backends_agree(untidy_alignment(1000, 12), choice, count=1)


@BOTH_KERNELS
def test_patterns_in_several_blocks(choice):
    alignment = untidy_alignment(12, 4000, seed=1)
    assert len(blocks_of(build_model(alignment))) > 1
    assert_backends_agree(alignment, choice, count=1, tolerance=5e-3)


@BOTH_KERNELS
@pytest.mark.parametrize("lengths", [[1e-9], [100.0], [1e-9, 1e-4, 0.1, 100.0]], ids=str)
def test_extreme_lengths_on_trees_that_conflict_with_the_data(choice, lengths):
    def change(children, log_lengths, parameters):
        return children, np.random.default_rng(0).choice(np.log(lengths), log_lengths.shape), parameters / 3

    assert_backends_agree(untidy_alignment(60, 30), choice, change, tolerance=5e-3)


@pytest.mark.parametrize("model", ["hky", "gtr"])
@pytest.mark.parametrize("distance", [0.0, 1e-9, 1e-5, 1e-3])
def test_gradients_where_eigenvalues_coincide(model, distance):
    def change(children, log_lengths, parameters):
        return children, log_lengths, distance * parameters

    assert_backends_agree(untidy_alignment(8, 100), (model, "gamma"), change)


@BOTH_KERNELS
def test_wild_values_stay_finite_and_nan_stays_in_its_row(choice):
    model = build_model(untidy_alignment(40, 50), *choice)
    children, log_lengths, parameters = draw(model, 30)
    assert all(
        np.isfinite(part).all() for part in evaluate(model, children, 5 * log_lengths, 25 * parameters)
    )
    expected = evaluate(model, children, log_lengths, parameters)
    log_lengths[0, 2] = parameters[0] = np.nan
    for found, clean in zip(evaluate(model, children, log_lengths, parameters), expected, strict=True):
        assert np.isnan(found[0]).any() or not found.size
        np.testing.assert_array_equal(found[1:], clean[1:])


@BOTH_KERNELS
def test_neither_threads_nor_earlier_calls_change_a_number(choice):
    alignment = untidy_alignment(40, 40)
    model = build_model(alignment, *choice)
    children, log_lengths, parameters = draw(model, 600)  # Enough to overflow the store of repeats.
    expected = evaluate(model, children, log_lengths, parameters)
    clades = edge_clades(children)[:, model.n_taxa :]
    assert len(np.unique(clades)) > len(blocks_of(model)[0].repeats.sizes)
    with using_threads(3):
        for found, wanted in zip(evaluate(model, children, log_lengths, parameters), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)
    with torch.no_grad():
        last = children[-3:], torch.tensor(log_lengths[-3:]), torch.tensor(parameters[-3:])
        np.testing.assert_array_equal(
            build_model(alignment, *choice).log_densities(*last)[0], expected[0][-3:]
        )


@BOTH_KERNELS
def test_the_separate_densities_equal_the_fused_ones(choice):
    model = build_model(untidy_alignment(7, 80), *choice, "gammadir")
    point = draw(model, 4)
    expected = evaluate(model, *point)
    model.log_densities = lambda children, logs, parameters: (
        model.log_likelihood(children, logs.exp(), parameters),
        model.log_prior(logs, parameters),
    )
    for found, wanted in zip(evaluate(model, *point), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-5)


def test_arrays_of_the_wrong_shape_never_reach_a_kernel():
    model = build_model(untidy_alignment(5, 10))
    children, log_lengths, parameters = draw(model, 2)
    with pytest.raises(ValueError, match="shapes"):
        model.compiled.log_likelihood(children, np.exp(log_lengths[:, 1:]), parameters)


def test_denormals_work_again_after_a_kernel():
    model = build_model(untidy_alignment(5, 10))
    evaluate(model, *draw(model, 1))
    assert (np.array([1e-300]) * 1e-20)[0] * 1e300 > 0


@BOTH_KERNELS
@pytest.mark.parametrize("number", range(1, 9))
def test_float32_is_enough_for_the_benchmark(shared, choice, number):
    def change(children, log_lengths, parameters):
        return children, log_lengths / 2 - 3, parameters / 2

    path = shared / "data" / "hohna_datasets_fasta" / f"DS{number}.fasta"
    assert_backends_agree(path, choice, change, count=1, tolerance=2e-3)


@BOTH_KERNELS
@pytest.mark.parametrize(("log_length", "lacking"), [(-12, 0), (-12, 1), (2, 0)], ids=str)
def test_rounding_does_not_add_up_over_millions_of_sites(choice, log_length, lacking):
    """Float32 alone errs here by more than a nat. Long branches underflow a float64 unless it is rescaled."""
    few = untidy_alignment(40 if log_length < 0 else 700, 20)
    rows = ["?" * 24] * lacking + [sequence + "ACGT" for sequence in few.sequences[lacking:]]
    alignment = replace(
        as_alignment(dict(zip(few.taxa, rows, strict=True))), weights=(1,) * 20 + (2 * 10**6, 10**6) * 2
    )
    fast, plain = (build_model(alignment, *choice, backend=backend) for backend in ("numba", "torch"))
    children, log_lengths, parameters = draw(fast, 3)
    found, expected = (
        evaluate(one, children, log_lengths + 3 + log_length, parameters) for one in (fast, plain)
    )
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-9, atol=0.002)
    np.testing.assert_allclose(found[2], expected[2], rtol=1e-3, atol=1e-5 * abs(expected[2]).max())


@BOTH_KERNELS
def test_an_outbreak_with_copies_and_few_differences(choice):
    generator = np.random.default_rng(0)
    letters = np.tile(generator.choice(list("ACGT"), 400), (70, 1))
    changed = generator.random(letters.shape) < 0.03
    letters[changed] = generator.choice(list("ACGTNR"), changed.sum())
    rows = letters[generator.integers(70, size=200)]
    alignment = as_alignment({f"t{taxon}": "".join(row) for taxon, row in enumerate(rows)})
    repeats = blocks_of(build_model(alignment))[0].repeats
    assert np.bitwise_count(repeats.differing[:200]).sum() < rows.size / 10
    assert_backends_agree(alignment, choice, count=2, tolerance=5e-3)
