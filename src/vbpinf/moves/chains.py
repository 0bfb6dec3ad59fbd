"""The states of a batch of Markov chains."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words


class States(NamedTuple):
    """Canonical `children [K, N-2, 2]`, `lengths [K, 2N-3]` and unconstrained `parameters [K, D]`."""

    children: Ints
    lengths: Floats
    parameters: Floats


@dataclass
class Chains:
    """K `States`, each with its own random stream and its log likelihood. Passes change them in place."""

    children: Ints
    lengths: Floats
    parameters: Floats
    streams: Words
    log_likelihood: Floats

    @classmethod
    def start(cls, model: PhyloModel, states: States, streams: Words) -> "Chains":
        """Chains that begin at copies of the states."""
        children = np.array(states[0], np.int32, order="C")
        lengths, parameters = (np.array(part, np.float64, order="C") for part in states[1:])
        if streams.shape != (len(children),):
            raise ValueError(f"{len(children)} chains need as many streams, not {streams.shape}.")
        log_likelihood = model.compiled.log_likelihood(children, lengths, parameters).value
        return cls(children, lengths, parameters, streams.copy(), log_likelihood)

    def __len__(self) -> int:
        return len(self.streams)

    def take(self, indices: Ints | Bools) -> "Chains":
        """A copy of some of the chains."""
        return Chains(*(getattr(self, field.name)[indices] for field in fields(self)))

    def put(self, indices: Ints | Bools, states: States, log_likelihood: Floats) -> None:
        """Move some of the chains to other states."""
        self.children[indices], self.lengths[indices], self.parameters[indices] = states
        self.log_likelihood[indices] = log_likelihood

    def accept(self, taken: Bools, proposed: States, log_likelihood: Floats) -> None:
        """Every chain has a proposal, and those that are `taken` move to it."""
        self.put(taken, States._make(part[taken] for part in proposed), log_likelihood[taken])

    @property
    def states(self) -> States:
        return States(self.children, self.lengths, self.parameters)

    def copy(self) -> "Chains":
        return self.take(np.arange(len(self)))


def concatenate(parts: list[Chains]) -> Chains:
    return Chains(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Chains))
    )


def log_prior(model: PhyloModel, children: Ints, lengths: Floats, parameters: Floats) -> Floats:
    """The prior density of the topology, the log lengths and the parameters."""
    return model.compiled.log_prior(children, np.log(lengths), lengths, parameters).value
