"""The substitution and rate parameters as one vector of unconstrained reals, in named blocks."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vbpinf.errors import VbpinfError
from vbpinf.model.averages import Average, Matrices, Submodels
from vbpinf.model.partitions import PartitionData
from vbpinf.model.priors import BlockPriors, LogGamma, LogRatios, log_shares
from vbpinf.model.scales import Ascending, Between, Scale
from vbpinf.model.settings import link_settings
from vbpinf.numerics.arrays import Floats

# The process is held constant beyond this log ratio, so that no frequency or rate is ever zero or infinite.
LARGEST_LOG_RATIO = 20.0
# In the order of their columns, each with the name that links it.
_KINDS = {kind: kind for kind in ("exchangeabilities", "frequencies", "alpha")}
_KINDS |= {"category_weights": "alpha", "category_rates": "alpha", "pinvar": "pinvar", "rate": "rate"}


@dataclass(frozen=True)
class ParameterBlock:
    """The coordinates `place` of the vector, which `partitions` share. By `kind` their logs are

    exchangeabilities  the log ratio of each class's exchangeability to the last's (HKY: log kappa)
    frequencies        the log ratio of each frequency to the last
    alpha              the log of the gamma shape
    category_weights   the log ratio of each free-rate category's weight to the last's
    category_rates     the same for their rates, which rise
    pinvar             the logit of the invariant share
    rate               the log ratio of each partition's sites × multiplier to the last's

    Without a `scale` those are the coordinates themselves. The `prior` is always that of the coordinates.
    """

    kind: str
    prior: LogRatios | LogGamma | Average
    partitions: tuple[int, ...]
    place: slice
    scale: Scale | None = None


class ParameterSpace:
    """The vector holds each partition's blocks in the order above, a linked one at its first partition.

    The rate multipliers come last. Weighted by the partitions' `site_shares`, they average one.
    """

    def __init__(
        self,
        partitions: Sequence[PartitionData],
        link: Iterable[str] | str | None = None,
        averages: Mapping[int, Average] | None = None,
    ) -> None:
        """`averages` are laid out for the data, each under the first partition that has it."""
        self.link = link if isinstance(link, str) else tuple(link or ())
        self.categories = max(partition.choice.rates.categories or 1 for partition in partitions)
        sites = np.array([partition.n_sites for partition in partitions])
        self.site_shares = sites / sites.sum()
        self.blocks: list[ParameterBlock] = []
        self.size, pooled = 0, list(partitions)
        for kind, (prior, scale, _), sharing in _linked(partitions, link_settings(self.link)):
            first = partitions[sharing[0]]
            if kind == "exchangeabilities" and first.choice.substitution.averaged:
                prior = scale = (averages or {}).get(sharing[0]) or _average(first)
            if prior is None:
                sets = tuple(partitions[index].state_sets for index in sharing)
                for index in sharing if len(sharing) > 1 else ():
                    pooled[index] = replace(partitions[index], counted_sets=sets)
                continue
            place = slice(self.size, self.size + prior.size)
            self.blocks.append(ParameterBlock(kind, prior, tuple(sharing), place, scale))
            self.size += prior.size
        self.partitions = tuple(pooled)
        self.n_uniforms = sum(block.prior.n_uniforms for block in self.blocks)
        self._block_of = {(index, block.kind): block for block in self.blocks for index in block.partitions}
        self.rate_block = self.block(0, "rate")
        self.scales = [(block.place, block.scale) for block in self.blocks if block.scale]
        self.averages = [(block, block.prior) for block in self.blocks if isinstance(block.prior, Average)]
        self.priors = BlockPriors([block.prior for block in self.blocks])

    def logs(self, parameters: Floats) -> Floats:
        logs = parameters.copy() if self.scales else parameters
        for place, scale in self.scales:
            logs[:, place] = scale.logs(parameters[:, place])
        return logs

    def block(self, partition: int, kind: str) -> ParameterBlock | None:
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
        all_logs = self.logs(parameters)
        for block in sorted(self.blocks, key=lambda block: list(_KINDS).index(block.kind)):
            logs = all_logs[:, block.place]
            if isinstance(block.prior, Average):
                values = block.prior.values(logs)
            else:
                values = np.exp(log_shares(logs) if self._reports_shares(block) else logs)
            values = values / self.site_shares if block.kind == "rate" else values
            if block.kind == "category_rates":
                weights = np.exp(log_shares(all_logs[:, self.weights_of(block).place]))
                values = values / (weights * values).sum(1, keepdims=True)
            columns |= zip(self.columns(block), values.T, strict=False)
        return columns

    def weights_of(self, category_rates: ParameterBlock) -> ParameterBlock:
        return self._block_of[category_rates.partitions[0], "category_weights"]

    def from_named(self, columns: Mapping[str, Floats]) -> Floats:
        """The vectors `[K, D]` that `named` reports as these values. Without any column, K is 0."""
        parameters = np.empty((max(map(len, columns.values()), default=0), self.size))
        for block in self.blocks:
            values = np.column_stack([columns[name] for name in self.columns(block)])
            parameters[:, block.place] = self.coordinates(block, values)
        return parameters

    def coordinates(self, block: ParameterBlock, values: Floats) -> Floats:
        """A block's, from the values `[K, columns]` of its columns."""
        if isinstance(block.prior, Average):
            logs = block.prior.logs_of(values)
        else:
            logs = self.log_ratios(block, values)
        return block.scale.coordinates(logs) if block.scale else logs

    def log_ratios(self, block: ParameterBlock, values: Floats) -> Floats:
        if block.kind == "pinvar":
            values = np.hstack([values, 1.0 - values])
        logs = np.log(np.maximum(values * self.site_shares if block.kind == "rate" else values, 1e-300))
        return logs[..., :-1] - logs[..., -1:] if self._reports_shares(block) else logs

    def columns(self, block: ParameterBlock) -> list[str]:
        if block.kind == "rate":
            return [f"m{{{index + 1}}}" for index in block.partitions]
        choice = self.partitions[block.partitions[0]].choice
        categories = range(1, (choice.rates.categories or 0) + 1)
        names = {
            "exchangeabilities": [*choice.substitution.columns, *getattr(block.prior, "columns", ())],
            "frequencies": [f"pi({state})" for state in choice.substitution.states],
            "alpha": ["variance" if choice.rates.name == "lognormal" else "alpha"],
            "category_weights": [f"weight({number})" for number in categories],
            "category_rates": [f"rate({number})" for number in categories],
        }.get(block.kind, [block.kind])
        if len(block.partitions) == len(self.partitions):
            return [name + "{all}" * (len(self.partitions) > 1) for name in names]
        return [f"{name}{{{','.join(str(index + 1) for index in block.partitions)}}}" for name in names]

    def _reports_shares(self, block: ParameterBlock) -> bool:
        if block.kind == "exchangeabilities":
            return not self.partitions[block.partitions[0]].choice.substitution.reports_ratios
        return block.kind != "alpha"


class _Unknown(NamedTuple):
    """Partitions can share a block if these are equal. Counted frequencies have no prior, and no block."""

    prior: LogRatios | LogGamma | Average | None
    scale: Scale | None = None
    meaning: Hashable = None


def _linked(
    partitions: Sequence[PartitionData], links: Sequence[tuple[str, tuple[int, ...]]]
) -> list[tuple[str, _Unknown, list[int]]]:
    """Each block's kind, prior and partitions. A bare name links those of one data type and prior."""
    unknowns = [_unknowns(partition) for partition in partitions]
    labels: dict[tuple[str, int], Hashable] = {}
    for name, listed in links:
        own = [
            tuple(one for kind, one in unknowns[index].items() if _KINDS[kind] == name)
            if 0 <= index < len(partitions)
            else ()
            for index in listed
        ]
        if not all(own):
            raise VbpinfError(f"link lists a partition that does not exist, or that has no {name}.")
        if len(set(own)) > 1:
            raise VbpinfError(f"link lists partitions whose {name} are of different models.")
        if any(labels.get((name, index), listed) != listed for index in listed):
            raise VbpinfError(f"link lists a partition twice for {name}. Put all that share it in one list.")
        labels |= {(name, index): listed for index in listed}
    blocks: dict[object, tuple[str, _Unknown, list[int]]] = {}
    for index, partition in enumerate(partitions):
        for kind, unknown in unknowns[index].items():
            name = _KINDS[kind]
            label = labels.get((name, index), partition.datatype if (name, ()) in links else index)
            blocks.setdefault((kind, label, unknown), (kind, unknown, []))[2].append(index)
    if len(partitions) > 1 and ("rate", ()) not in links:
        blocks["rate"] = "rate", _Unknown(LogRatios((1.0,) * len(partitions))), list(range(len(partitions)))
    return list(blocks.values())


def _unknowns(partition: PartitionData) -> dict[str, _Unknown]:
    model, rates, substitution = partition.choice.model, partition.choice.rates, partition.choice.substitution
    unknowns, uniform, lognormal = {}, LogRatios((1.0, 1.0)), rates.name == "lognormal"
    if model.exchange_prior:
        meaning = substitution.classes, substitution.averaged
        unknowns["exchangeabilities"] = _Unknown(LogRatios(tuple(model.exchange_prior)), None, meaning)
    elif substitution.averaged:
        unknowns["exchangeabilities"] = _Unknown(None, None, tuple(partition.choice.matrices.items()))
    if model.frequency_prior:
        unknowns["frequencies"] = _Unknown(LogRatios(tuple(model.frequency_prior)))
    elif model.frequencies == "empirical":
        unknowns["frequencies"] = _Unknown(None, None, partition.datatype)
    if rates.alpha_prior:
        unknowns["alpha"] = _Unknown(LogGamma(*rates.alpha_prior), None, lognormal)
    elif rates.alpha_range:
        low, high = rates.alpha_range
        unknowns["alpha"] = _Unknown(uniform, Between(low, high, odds=False), lognormal)
    elif rates.has_free_rates and rates.categories and not rates.weights:
        flat = LogRatios((1.0,) * rates.categories)
        unknowns["category_weights"] = _Unknown(flat)
        unknowns["category_rates"] = _Unknown(flat, Ascending(rates.categories))
    if rates.pinvar_range and rates.pinvar_range != [0, 1]:
        low, high = rates.pinvar_range
        unknowns["pinvar"] = _Unknown(uniform, Between(low, high, odds=True))
    elif rates.pinvar_prior or rates.pinvar_range:
        unknowns["pinvar"] = _Unknown(LogRatios(tuple(rates.pinvar_prior or uniform.counts)))
    return unknowns


def _average(partition: PartitionData) -> Average:
    counts = partition.choice.model.exchange_prior
    return Submodels(counts) if counts else Matrices(partition.choice.matrices)
