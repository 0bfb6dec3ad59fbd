"""Exact MCMC sweeps over topology, lengths and parameters, at any inverse temperature."""

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains
from vbpinf.moves.edge_moves import Target
from vbpinf.moves.parameter_moves import has_parameter_moves, move_parameters
from vbpinf.moves.planar import empty_tree
from vbpinf.moves.reference import Reference
from vbpinf.moves.scratch import empty_partials, pack_rates, patterns_in_runs
from vbpinf.moves.tour import MoveMix, tour
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.threads import in_slices

DEFAULT_MIX = MoveMix()


def sweep(
    model: PhyloModel,
    chains: Chains,
    beta: float = 1.0,
    count: int = 1,
    covariance: Floats | None = None,
    reference: Reference | None = None,
    mix: MoveMix = DEFAULT_MIX,
) -> None:
    """Advance every chain by `count` sweeps that keep likelihood^beta * prior.

    With a `reference` they keep (likelihood * prior)^beta * reference^(1 - beta). `covariance` is a guess at
    that of the D parameters and the log tree length; it affects only how fast they mix.
    """
    target = _target(model, beta, reference)
    if not (mix.parameters and has_parameter_moves(model)):
        _move_trees(model, chains, target, mix, count)
        return
    for _ in range(count):
        _move_trees(model, chains, target, mix, 1)
        move_parameters(model, chains, beta, covariance, reference)


def _target(model: PhyloModel, beta: float, reference: Reference | None) -> Target:
    prior = model.length_prior
    share, other_rate = (1.0, 0.0) if reference is None else (beta, reference.rate)
    return Target(
        beta=float(beta),
        rate=float(share * prior.rate + (1.0 - share) * other_rate),
        total_power=float(share * prior.power),
        edge_power=float(share * (prior.concentration - 1.0)),
        n_sites=float(model.patterns.weights.sum()),
    )


def _move_trees(model: PhyloModel, chains: Chains, target: Target, mix: MoveMix, count: int) -> None:
    patterns, run_ends = patterns_in_runs(model.patterns)
    rates = pack_rates(model, chains.parameters)
    arrays = chains.streams, chains.children, chains.lengths, chains.log_likelihood

    def move(start: int, stop: int) -> None:
        scratch = empty_tree(model.n_taxa), empty_partials(patterns, run_ends, rates)
        tour(start, stop, *scratch, rates, target, mix, int(count), *arrays)

    in_slices(move, len(chains))
