"""Moves between the peaks of the parameters, where `model/laplace.py` finds several.

Such peaks lie hundreds of nats from any path between them, but suit nearly the same trees. A *crossing* takes
a random pair, and maps the parameters and the log tree length from the one's normal to the other's.
"""

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.model.laplace import climbs, has_long_peaks, spread_on
from vbpinf.moves.chains import Chains, States, log_prior
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import uniforms

# In standard deviations. Walks join peaks that are nearer.
_APART = 4.0


class Crossings:
    """Between the peaks on one tree."""

    def __init__(self, model: PhyloModel, children: Ints, lengths: Floats) -> None:
        self._model, means, factors = model, list[Floats](), list[Floats]()
        for peak, _ in climbs(model, children, lengths) if has_long_peaks(model) else ():
            mean = _places(np.exp(peak[None, : len(lengths)]), peak[None, len(lengths) :])[0]
            known = zip(means, factors, strict=True)
            if all(np.linalg.norm(np.linalg.solve(factor, mean - other)) > _APART for other, factor in known):
                means.append(mean)
                factors.append(np.linalg.cholesky(spread_on(model, children, peak, False)[1]))
        self.means, self.factors = np.array(means), np.array(factors)

    def offer(self, chains: Chains) -> None:
        """One for each chain."""
        if (count := len(self.means)) < 2:
            return
        first, step, chance = uniforms(chains.streams, 3).T
        start = (first * count).astype(int)
        end, old = (start + 1 + (step * (count - 1)).astype(int)) % count, _places(*chains.states[1:])
        maps = self.factors[end] @ np.linalg.inv(self.factors[start])
        new = self.means[end] + np.einsum("kij,kj->ki", maps, old - self.means[start])
        with np.errstate(all="ignore"):
            states = States(chains.children, chains.lengths * np.exp(new - old)[:, :1], new[:, 1:].copy())
            log_likelihood = self._model.compiled.log_likelihood(*states).value
            gain = log_prior(self._model, *states) - log_prior(self._model, *chains.states)
            gain += log_likelihood - chains.log_likelihood + np.linalg.slogdet(maps)[1]
        chains.accept(np.log(chance) < gain, states, log_likelihood)


def _places(lengths: Floats, parameters: Floats) -> Floats:
    return np.column_stack([np.log(lengths.sum(axis=1)), parameters])
