"""The substitution and rate parameters as one vector of unconstrained reals, in named blocks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vbpinf.data.alphabet import ALPHABETS
from vbpinf.errors import VbpinfError
from vbpinf.model.partitions import Partition
from vbpinf.model.priors import BlockPriors, LogGamma, LogRatios, log_shares
from vbpinf.model.settings import BLOCKS, link_settings
from vbpinf.numerics.arrays import Floats

# The process is held constant beyond this log ratio, so that no frequency or rate is ever zero or infinite.
LARGEST_LOG_RATIO = 20.0


@dataclass(frozen=True)
class Block:
    """The coordinates `place` of the vector, which `partitions` share. By `kind` they are

    exchangeabilities  the log ratio of each class's exchangeability to the last's (HKY: log kappa)
    frequencies        the log ratio of each frequency to the last
    alpha              the log of the gamma shape
    pinvar             the logit of the invariant share
    rate               the log ratio of each partition's sites × multiplier to the last's
    """

    kind: str
    prior: LogRatios | LogGamma
    partitions: tuple[int, ...]
    place: slice


class ParameterSpace:
    """The vector holds each partition's blocks in the order above, a linked one at its first partition.

    The rate multipliers come last. Weighted by the partitions' `site_shares`, they average one.
    """

    def __init__(self, partitions: Sequence[Partition], link: Iterable[str] | str | None = None) -> None:
        self.partitions = tuple(partitions)
        self.categories = max(partition.choice.rates.categories or 1 for partition in partitions)
        sites = np.array([partition.n_sites for partition in partitions])
        self.site_shares = sites / sites.sum()
        self.blocks: list[Block] = []
        self.size = 0
        for kind, prior, sharing in _linked_priors(partitions, link_settings(link)):
            self.blocks.append(Block(kind, prior, tuple(sharing), slice(self.size, self.size + prior.size)))
            self.size += prior.size
        self.n_uniforms = sum(block.prior.n_uniforms for block in self.blocks)
        self._block_of = {(index, block.kind): block for block in self.blocks for index in block.partitions}
        self.rate_block = self.block(0, "rate")
        self.priors = BlockPriors([block.prior for block in self.blocks])

    def block(self, partition: int, kind: str) -> Block | None:
        return self._block_of.get((partition, kind))

    def groups(self) -> list[list[int]]:
        """Nearly independent groups of coordinates: the linked ones, then each partition's by size."""
        own: list[list[int]] = [[] for _ in self.partitions]
        linked: list[int] = []
        for block in self.blocks:
            for index, place in enumerate(range(block.place.start, block.place.stop)):
                sharing = (index,) if block is self.rate_block else block.partitions
                (own[sharing[0]] if len(sharing) == 1 else linked).append(place)
        largest_first = np.argsort(-self.site_shares, kind="stable")
        return [group for group in (linked, *(own[index] for index in largest_first)) if group]

    def log_prior(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The prior density `[K]` of the unconstrained values, and its gradient `[K, D]`."""
        densities, gradient = self.priors.log_densities(parameters)
        return densities.sum(1), gradient

    def sample(self, uniforms: Floats) -> Floats:
        """Draws `[K, D]` from the prior, made from `[K, n_uniforms]`."""
        parameters = np.empty((len(uniforms), self.size))
        for block in self.blocks:
            parameters[:, block.place] = block.prior.sample(uniforms[:, : block.prior.n_uniforms])
            uniforms = uniforms[:, block.prior.n_uniforms :]
        return parameters

    def named(self, parameters: Floats) -> dict[str, Floats]:
        """The values `[K]` on their usual scales, under MrBayes's column names and in its order."""
        columns: dict[str, Floats] = {}
        for block in sorted(self.blocks, key=lambda block: BLOCKS.index(block.kind)):
            logs = parameters[:, block.place]
            values = np.exp(log_shares(logs) if self._reports_shares(block) else logs)
            values = values / self.site_shares if block.kind == "rate" else values
            columns |= zip(self.columns(block), values.T, strict=False)
        return columns

    def from_named(self, columns: Mapping[str, Floats]) -> Floats:
        """The vectors `[K, D]` that `named` reports as these values. Without any column, K is 0."""
        parameters = np.empty((max(map(len, columns.values()), default=0), self.size))
        for block in self.blocks:
            values = np.column_stack([columns[name] for name in self.columns(block)])
            parameters[:, block.place] = self.log_ratios(block, values)
        return parameters

    def log_ratios(self, block: Block, values: Floats) -> Floats:
        """A block's coordinates, from the values of its columns."""
        if block.kind == "pinvar":
            values = np.hstack([values, 1.0 - values])
        logs = np.log(np.maximum(values * self.site_shares if block.kind == "rate" else values, 1e-300))
        return logs[..., :-1] - logs[..., -1:] if self._reports_shares(block) else logs

    def columns(self, block: Block) -> list[str]:
        if block.kind == "rate":
            return [f"m{{{index + 1}}}" for index in block.partitions]
        first = self.partitions[block.partitions[0]]
        names = {
            "exchangeabilities": first.choice.substitution.columns,
            "frequencies": [f"pi({state})" for state in ALPHABETS[first.datatype].states],
        }.get(block.kind, [block.kind])
        if len(block.partitions) == len(self.partitions):
            return [name + "{all}" * (len(self.partitions) > 1) for name in names]
        return [f"{name}{{{','.join(str(index + 1) for index in block.partitions)}}}" for name in names]

    def _reports_shares(self, block: Block) -> bool:
        if block.kind == "exchangeabilities":
            return not self.partitions[block.partitions[0]].choice.substitution.reports_ratios
        return block.kind != "alpha"


def _linked_priors(
    partitions: Sequence[Partition], links: Sequence[tuple[str, tuple[int, ...]]]
) -> list[tuple[str, LogRatios | LogGamma, list[int]]]:
    """Each block's kind, prior and partitions. A bare name links those of one data type and prior."""
    priors = [_priors(partition) for partition in partitions]
    labels: dict[tuple[str, int], Hashable] = {}
    for kind, listed in links:
        if listed and not all(0 <= index < len(partitions) and kind in priors[index] for index in listed):
            raise VbpinfError(f"link lists a partition that does not exist, or that has no {kind}.")
        if len({priors[index][kind] for index in listed}) > 1:
            raise VbpinfError(f"link lists partitions whose {kind} are of different models.")
        if any(labels.get((kind, index), listed) != listed for index in listed):
            raise VbpinfError(f"link lists a partition twice for {kind}. Put all that share it in one list.")
        labels |= {(kind, index): listed for index in listed}
    blocks: dict[Hashable, tuple[str, LogRatios | LogGamma, list[int]]] = {}
    for index, partition in enumerate(partitions):
        for kind, prior in priors[index].items():
            label = labels.get((kind, index), partition.datatype if (kind, ()) in links else index)
            blocks.setdefault((kind, label, prior), (kind, prior, []))[2].append(index)
    if len(partitions) > 1 and ("rate", ()) not in links:
        blocks["rate"] = "rate", LogRatios((1.0,) * len(partitions)), list(range(len(partitions)))
    return list(blocks.values())


def _priors(partition: Partition) -> dict[str, LogRatios | LogGamma]:
    model, rates = partition.choice.model, partition.choice.rates
    priors = {
        "exchangeabilities": model.exchange_prior and LogRatios(tuple(model.exchange_prior)),
        "frequencies": model.frequency_prior and LogRatios(tuple(model.frequency_prior)),
        "alpha": rates.alpha_prior and LogGamma(*rates.alpha_prior),
        "pinvar": rates.pinvar_prior and LogRatios(tuple(rates.pinvar_prior)),
    }
    return {kind: prior for kind, prior in priors.items() if prior}
