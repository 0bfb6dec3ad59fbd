"""The substitution and rate parameters as one vector of unconstrained reals."""

import numpy as np

from vbpinf.data.alphabet import STATES
from vbpinf.model.gamma_rates import log_category_rates
from vbpinf.model.patterns import SitePatterns, allowed_states
from vbpinf.model.priors import LogGamma, LogRatios, log_shares
from vbpinf.model.process import ProcessGradient, SiteProcess, reversible_gradient, reversible_process
from vbpinf.model.reversible import N_STATES, substitution_models
from vbpinf.model.settings import Choice, model_settings, rate_settings
from vbpinf.numerics.arrays import Floats

# The process is held constant beyond this log ratio, so that no frequency or rate is ever zero or infinite.
LARGEST_LOG_RATIO = 20.0


class ParameterSpace:
    """The vector holds these blocks in order, each only if the model has it:

    exchange     the log ratio of each class's exchangeability to the last's (HKY: log kappa)
    frequencies  the log ratio of each frequency to the last
    alpha        the log of the gamma shape
    pinvar       the logit of the invariant share
    """

    def __init__(self, model: Choice = "jc69", rates: Choice = "equal") -> None:
        chosen, variation = model_settings(model), rate_settings(rates)
        self.title = f"model={chosen.name} with rates={variation.name}"
        self.substitution = substitution_models()[chosen.name]
        self.categories = variation.categories or 1
        priors = {
            "exchange": chosen.exchange_prior and LogRatios(chosen.exchange_prior),
            "frequencies": chosen.frequency_prior and LogRatios(chosen.frequency_prior),
            "alpha": variation.alpha_prior and LogGamma(*variation.alpha_prior),
            "pinvar": variation.pinvar_prior and LogRatios(variation.pinvar_prior),
        }
        self.priors: dict[str, LogRatios | LogGamma] = {
            name: prior for name, prior in priors.items() if prior
        }
        self.blocks: dict[str, slice] = {}
        self.size = 0
        for name in priors:
            width = self.priors[name].size if name in self.priors else 0
            self.blocks[name] = slice(self.size, self.size + width)
            self.size += width
        self.n_uniforms = sum(prior.n_uniforms for prior in self.priors.values())
        # [pairs, classes - 1]: the log exchangeabilities are this times the first block.
        self.pair_classes = np.eye(self.substitution.n_classes)[list(self.substitution.classes), :-1]

    def process(self, parameters: Floats) -> SiteProcess:
        """The process of each row of `parameters [K, D]`."""
        count = len(parameters)
        ratios = np.minimum(np.maximum(parameters, -LARGEST_LOG_RATIO), LARGEST_LOG_RATIO)
        exchange, frequencies, alpha, pinvar = (ratios[:, block] for block in self.blocks.values())
        odds = np.exp(pinvar).sum(1, keepdims=True)
        rates = np.exp(log_category_rates(alpha[:, 0], self.categories)[0]) if alpha.shape[1] else 1.0
        return reversible_process(
            np.exp(exchange @ self.pair_classes.T),
            np.exp(log_shares(frequencies if frequencies.shape[1] else np.zeros((count, N_STATES - 1)))),
            rates * (1.0 + odds),
            (odds / (1.0 + odds))[:, 0],
        )

    def pull_back(self, parameters: Floats, process: SiteProcess, gradient: ProcessGradient) -> Floats:
        """The chain rule through `process`: derivatives `[K, D]` by the parameters."""
        by_pair, by_state = reversible_gradient(process, gradient)
        parts: list[Floats] = [by_pair @ self.pair_classes]
        if "frequencies" in self.priors:
            parts.append(by_state[:, :-1])
        if "alpha" in self.priors:
            _, slopes = log_category_rates(parameters[:, self.blocks["alpha"].start], self.categories)
            parts.append((gradient.log_rates * slopes).sum(1, keepdims=True))
        if "pinvar" in self.priors:
            sites = gradient.site_counts.sum(2)
            by_logit = sites[:, -1] + process.invariant * (gradient.log_rates.sum(1) - sites.sum(1))
            parts.append(by_logit[:, None])
        return np.concatenate(parts, axis=1) * (np.abs(parameters) <= LARGEST_LOG_RATIO)

    def log_prior(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The prior density `[K]` of the unconstrained values, and its gradient `[K, D]`."""
        total, gradient = np.zeros(len(parameters)), np.empty(parameters.shape)
        for name, prior in self.priors.items():
            value, gradient[:, self.blocks[name]] = prior.log_density(parameters[:, self.blocks[name]])
            total += value
        return total, gradient

    def sample(self, uniforms: Floats) -> Floats:
        """Draws `[K, D]` from the prior, made from `[K, n_uniforms]`."""
        parameters = np.empty((len(uniforms), self.size))
        for name, prior in self.priors.items():
            parameters[:, self.blocks[name]] = prior.sample(uniforms[:, : prior.n_uniforms])
            uniforms = uniforms[:, prior.n_uniforms :]
        return parameters

    def initial(self, patterns: SitePatterns) -> Floats:
        """A start `[D]` that needs no tree. A site with just two states counts as a change between them."""
        seen = np.stack([(patterns.state_sets == 1 << state).sum(0) for state in range(N_STATES)], axis=1)
        totals = patterns.weights @ seen + 1.0
        present = (seen > 0) & ((seen > 0).sum(1, keepdims=True) == 2)
        pairs = np.triu_indices(N_STATES, 1)
        changes = ((present.T * patterns.weights) @ present)[pairs] + 1.0
        classes = self.substitution.classes
        exchange = np.bincount(classes, changes) / np.bincount(classes, np.outer(totals, totals)[pairs])
        constant = patterns.weights @ allowed_states(patterns.constant_sets).any(1)
        # Slow sites also look constant, so only half of the constant ones are taken to be invariant.
        share = (constant / 2 + 1) / (patterns.weights.sum() + 2)
        ratios = {
            "exchange": exchange[:-1] / exchange[-1],
            "frequencies": totals[:-1] / totals[-1],
            "alpha": [1.0],
            "pinvar": [share / (1 - share)],
        }
        return np.log([value for name in self.priors for value in ratios[name]])

    def named(self, parameters: Floats) -> dict[str, Floats]:
        """The values `[K]` on their usual scales, under MrBayes's column names."""
        exchange, frequencies, alpha, pinvar = (parameters[:, block] for block in self.blocks.values())
        logs = exchange if self.substitution.reports_ratios else log_shares(exchange)
        columns = dict(zip(self.substitution.columns, logs.T, strict=True))
        if "frequencies" in self.priors:
            columns |= zip((f"pi({state})" for state in STATES), log_shares(frequencies).T, strict=True)
        if "alpha" in self.priors:
            columns["alpha"] = alpha[:, 0]
        if "pinvar" in self.priors:
            columns["pinvar"] = log_shares(pinvar)[:, 0]
        return {name: np.exp(column) for name, column in columns.items()}

    @property
    def iqtree_name(self) -> str:
        invariant = "+I" if "pinvar" in self.priors else ""
        gamma = f"+G{self.categories}" if "alpha" in self.priors else ""
        return self.substitution.iqtree_name + invariant + gamma

    def __str__(self) -> str:
        """The model and its priors in words, ending where a list of further priors can go on."""
        variation = {
            "alpha": f"gamma-distributed rates among sites in {self.categories} categories",
            "pinvar": "a proportion of invariant sites",
        }
        subjects = {
            "exchange": self.substitution.prior_subject,
            "frequencies": "the base frequencies",
            "alpha": "the gamma shape",
            "pinvar": "the invariant proportion",
        }
        rates = " and ".join(words for name, words in variation.items() if name in self.priors)
        model = f"the {self.substitution.title} substitution model with {rates or 'equal rates among sites'}"
        return ", ".join([model, *(f"{prior} on {subjects[name]}" for name, prior in self.priors.items())])
