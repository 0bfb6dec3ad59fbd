"""The joint density in plain batched PyTorch: its definition, and the kernels' oracle."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.model import gamma_rates
from vbpinf.model.averages import Average, Matrices, Submodels
from vbpinf.model.parameters import LARGEST_LOG_RATIO, ParameterBlock, ParameterSpace
from vbpinf.model.partitions import Part, has_equal_changes
from vbpinf.model.patterns import allowed_states
from vbpinf.model.priors import LengthPrior, LogGamma
from vbpinf.model.pruning import log_pattern_likelihoods
from vbpinf.model.scales import Ascending, Between
from vbpinf.numerics.arrays import Ints

# Trees are pruned in groups with about this many partial likelihoods, which bounds the memory of many draws.
_PARTIALS_IN_A_GROUP = 2**23
# Long past equilibrium, and short enough that the repeated squaring in matrix_exp stays accurate.
_LONGEST_TIME = 1e6


class TorchLikelihood(nn.Module):
    """The sum over a model's parts."""

    def __init__(self, parts: Sequence[Part], space: ParameterSpace) -> None:
        super().__init__()
        self.space = space
        self.parts = nn.ModuleList(_PartLikelihood(part, space) for part in parts)

    def forward(self, children: Ints, lengths: Tensor, parameters: Tensor) -> Tensor:
        """log p(alignment | tree, lengths, parameters), `[K]`."""
        home, device = lengths.device, next(self.buffers()).device
        lengths, parameters = lengths.to(device), parameters.to(device)
        if self.space.scales:
            parameters = torch.cat(
                [_logs(block, parameters[:, block.place]) for block in self.space.blocks], 1
            )
        ratios = parameters.clamp(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        return torch.stack([part(children, lengths, ratios) for part in self.parts]).sum(0).to(home)


class _PartLikelihood(nn.Module):
    tips: Tensor
    constants: Tensor
    weights: Tensor
    exchange: Tensor
    frequencies: Tensor
    cell_classes: Tensor
    spline: Tensor

    def __init__(self, part: Part, space: ParameterSpace) -> None:
        super().__init__()
        self.part, self.space = part, space
        partition, states = space.partitions[part.partition], np.arange(part.characters.n_states)
        self.rates, self.categories = partition.choice.rates, partition.choice.rates.categories or 1
        self.equal_changes = has_equal_changes(partition, part.characters)
        tables = {
            "tips": allowed_states(part.patterns.state_sets, states),
            "constants": allowed_states(part.patterns.constant_sets, states),
            "weights": part.patterns.weights,
        }
        tables["exchange"], tables["frequencies"] = partition.fixed_processes(part.characters)
        if partition.choice.model.exchange_prior:
            classes = partition.choice.substitution.classes
            above = np.zeros((len(states), len(states), max(classes) + 1))
            above[(*np.triu_indices(len(states), 1), classes)] = 1.0
            tables["cell_classes"] = above + above.swapaxes(0, 1)
        if self.rates.has_shape:
            tables["spline"] = gamma_rates.spline_table(self.categories, self.rates.name == "lognormal")
        for name, table in tables.items():
            self.register_buffer(name, torch.from_numpy(np.array(table, np.float64)), persistent=False)

    def forward(self, children: Ints, lengths: Tensor, ratios: Tensor) -> Tensor:
        per_tree = self.tips.numel() + lengths.shape[1] * self.exchange[0].numel()
        size = max(1, _PARTIALS_IN_A_GROUP // (per_tree * self.categories))
        groups = [slice(start, start + size) for start in range(0, len(children), size)]
        values = [self._of_group(children[group], lengths[group], ratios[group]) for group in groups]
        return torch.cat(values) if values else lengths.sum(1)

    def _of_group(self, children: Ints, lengths: Tensor, ratios: Tensor) -> Tensor:
        def own(kind: str) -> Tensor:
            block = self.space.block(self.part.partition, kind)
            return ratios[:, block.place if block else slice(0)]

        exchange, logits, pinvar, rate = map(own, ("exchangeabilities", "frequencies", "pinvar", "rate"))
        symmetric, frequencies = self.exchange, self.frequencies
        if len(symmetric) > 1:
            numbers = exchange[:, 0].detach().expm1().round().long()
            symmetric, frequencies = symmetric[numbers], frequencies[numbers]
        elif hasattr(self, "cell_classes"):
            by_class = nn.functional.pad(exchange[:, : self.cell_classes.shape[2] - 1], (0, 1)).exp()
            symmetric = torch.einsum("ijc,kc->kij", self.cell_classes, by_class)
        logits = nn.functional.pad(logits, (0, frequencies.shape[1] - logits.shape[1]))
        frequencies = (logits + frequencies.log()).softmax(1)
        if self.rates.pinvar:
            pinvar = ratios.new_full((len(ratios), 1), self.rates.pinvar).logit()
        odds = pinvar.exp().sum(1, keepdim=True)
        log_weights, rates = self._categories(*map(own, ("alpha", "category_weights", "category_rates")))
        rates = rates * (1.0 + odds)
        if rate.shape[1]:
            share = nn.functional.pad(rate, (0, 1)).softmax(1)[:, self.part.partition, None]
            rates = rates * share / self.space.site_shares[self.part.partition]
        matrices = self._transitions(symmetric, frequencies, lengths[:, :, None] * rates[:, None])
        by_category = log_pattern_likelihoods(children, matrices, frequencies, self.tips)
        sites = (by_category + log_weights[..., None]).logsumexp(1)
        if pinvar.shape[1]:
            possible = self.constants.any(1)
            unchanged = torch.where(possible, frequencies @ self.constants.T, 1.0).log() + pinvar
            sites = torch.where(possible, torch.logaddexp(sites, unchanged), sites) - odds.log1p()
        if self.part.conditions:
            return -self.part.conditions * (sites.exp() @ self.weights).clamp_min(1e-300).log()
        return sites @ self.weights

    def _categories(self, alpha: Tensor, weights: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """The log weights and the rates of the sites that vary, each `[K or 1, C]`."""
        if not self.rates.has_free_rates:
            alpha = alpha.new_full((1, 1), math.log(self.rates.alpha)) if self.rates.alpha else alpha
            rates = self._gamma_rates(alpha[:, 0]) if alpha.shape[1] else alpha.new_ones((1, 1))
            return torch.full_like(rates, -math.log(self.categories)), rates
        if self.rates.weights:
            weights = alpha.new_tensor([self.rates.weights]).log()
            values = alpha.new_tensor([self.rates.values])
        else:
            weights, values = nn.functional.pad(weights, (0, 1)), nn.functional.pad(values, (0, 1)).exp()
        values = values + gamma_rates.SLOWEST_RATE
        return weights.log_softmax(1), values / (weights.softmax(1) * values).sum(1, keepdim=True)

    def _gamma_rates(self, log_shapes: Tensor) -> Tensor:
        lowest, highest = gamma_rates.LOWEST_LOG_SHAPE, gamma_rates.HIGHEST_LOG_SHAPE
        distance = log_shapes.clamp(lowest, highest) - lowest
        knot = (distance.detach().nan_to_num() / gamma_rates.KNOT_SPACING).floor()
        past = (distance - knot * gamma_rates.KNOT_SPACING)[:, None]
        cubic, square, linear, constant = self.spline[:, knot.long()]
        return (((cubic * past + square) * past + linear) * past + constant).exp()

    def _transitions(self, symmetric: Tensor, frequencies: Tensor, times: Tensor) -> Tensor:
        """exp(Q t), `[K, E, C, S, S]`. With no eigenvectors, equal eigenvalues do its gradient no harm."""
        times, size = times.clamp(max=_LONGEST_TIME)[..., None, None], frequencies.shape[1]
        identity = torch.eye(size, dtype=times.dtype, device=times.device)
        if self.equal_changes:
            return identity + torch.expm1(-times * size / (size - 1)) * (identity - 1 / size)
        entering = symmetric * frequencies[:, None, :]
        leaving = entering.sum(2, keepdim=True)
        mean_rate = (frequencies[:, :, None] * leaving).sum(1, keepdim=True)
        scaled = ((entering - leaving * identity) / mean_rate)[:, None, None] * times
        return torch.linalg.matrix_exp(scaled.contiguous())


def _logs(block: ParameterBlock, coordinates: Tensor) -> Tensor:
    scale = block.scale
    if isinstance(scale, Between):
        value = scale.low + (scale.high - scale.low) * coordinates.sigmoid()
        return value.logit() if scale.odds else value.log()
    if isinstance(scale, Ascending):
        gaps = nn.functional.pad(coordinates, (0, 1)).softmax(1)
        values = (gaps / gaps.new_tensor(range(scale.count, 0, -1))).cumsum(1).log()
        return values[:, :-1] - values[:, -1:]
    if isinstance(scale, Average):
        models = _models(scale, coordinates)
        numbers = coordinates.new_tensor(np.log1p(models))[:, None]
        if isinstance(scale, Matrices):
            return numbers
        return torch.cat([_submodel_ratios(scale, coordinates, models), numbers], 1)
    return coordinates


def _models(average: Average, coordinates: Tensor) -> Ints:
    return average.selector.models(coordinates[:, -1].numpy(force=True))


def _submodel_ratios(average: Submodels, coordinates: Tensor, models: Ints) -> Tensor:
    slopes, offsets = (coordinates.new_tensor(table[models]) for table in (average.slopes, average.offsets))
    return (slopes @ coordinates[:, :-1, None])[..., 0] + offsets


def _log_prior_of_average(average: Average, coordinates: Tensor) -> Tensor:
    models, table = _models(average, coordinates), coordinates.new_tensor
    value = table(average.selector.log_heights[models]) - coordinates[:, -1] ** 2 / 2
    if isinstance(average, Matrices):
        return value
    log_shares = nn.functional.pad(_submodel_ratios(average, coordinates, models), (0, 1)).log_softmax(1)
    ignored = table(average.ignored[models]) @ coordinates[:, :-1, None]
    value = value + log_shares @ table(average.counts) - ignored.square().sum((1, 2)) / 2
    return value + table(average.log_constants[models])


def log_prior(
    space: ParameterSpace, of_lengths: LengthPrior, log_lengths: Tensor, parameters: Tensor
) -> Tensor:
    """The density `[K]` of the log lengths and the unconstrained parameters."""
    log_total = log_lengths.logsumexp(1)
    value = of_lengths.concentration * log_lengths.sum(1) + of_lengths.log_constant
    value = value + of_lengths.power * log_total - of_lengths.rate * log_total.exp()
    for block in space.blocks:
        prior, logs = block.prior, parameters[:, block.place]
        if isinstance(prior, Average):
            value = value + _log_prior_of_average(prior, logs)
            continue
        if isinstance(prior, LogGamma):
            value = value + (prior.shape * logs - prior.rate * logs.exp()).sum(1)
        else:
            log_shares = nn.functional.pad(logs, (0, 1)).log_softmax(1)
            value = value + log_shares @ logs.new_tensor(prior.concentrations)
        value = value + prior.log_constant
    return value
