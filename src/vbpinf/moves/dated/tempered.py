"""Moves on the path from a `Reference` to a dated posterior.

The reference is a density of coordinates, which a tour in heights does not see. So jumps move the topology,
and one Hamiltonian trajectory all the rest.
"""

from typing import Any

import numpy as np
from scipy.special import polygamma

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.hamiltonian import trajectory
from vbpinf.moves.jumps import Jumps
from vbpinf.numerics.arrays import Floats

_JUMPS, _LEAPS, _LONGEST_STEP = 4, 8, 0.7


class TemperedMoves:
    def __init__(self, model: PhyloModel, sample: Chains, n_chains: int) -> None:
        self._model, self._jumps = model, Jumps(model, sample, n_chains)
        self.reference = self._jumps.reference
        self._deviations = np.sqrt(polygamma(1, self.reference.clades.shapes))

    def move(self, chains: Chains, beta: float, backwards: bool) -> None:
        """Each of the two kinds is reversible, so their order is all that `backwards` changes."""
        if not backwards:
            self._jumps.offer(chains, _JUMPS, beta)
        self._glide(chains, beta)
        if backwards:
            self._jumps.offer(chains, _JUMPS, beta)

    def _glide(self, chains: Chains, beta: float) -> None:
        compiled, reference = self._model.compiled, self.reference
        last: list[Any] = []
        numbers, n_edges = reference.numbers(chains.children), chains.lengths.shape[1]
        deviations, factor = self._deviations[numbers], reference.factor

        def target(position: Floats) -> tuple[Floats, Floats]:
            logs = np.log(chains.lengths) + deviations * position[:, :n_edges]
            states = States(
                chains.children, np.exp(logs), chains.parameters + position[:, n_edges:] @ factor.T
            )
            likelihood = compiled.log_likelihood(*states, True)
            prior = compiled.log_prior(states.children, logs, *states[1:])
            last[:] = states, likelihood.value
            of_logs, of_parameters = reference.gradient_given(numbers, *states[1:])
            by_logs = (
                beta * (likelihood.by_lengths * states.lengths + prior.by_lengths) + (1 - beta) * of_logs
            )
            by_parameters = (
                beta * (likelihood.by_parameters + prior.by_parameters) + (1 - beta) * of_parameters
            )
            value = beta * (likelihood.value + prior.value)
            value += (1 - beta) * reference.log_density_given(numbers, *states[1:])
            return value, np.hstack([by_logs * deviations, by_parameters @ factor])

        size = n_edges + len(factor)
        taken = trajectory(target, size, _LEAPS, _LONGEST_STEP * size**-0.25, chains.streams)[1]
        chains.accept(taken, *last)
