"""Tree priors. Each turns its parameters into a `Process`, and has a prior on them."""

import math

import numpy as np
from scipy.special import expit, log_expit

from vbpinf.data.timing import TreePriorSettings
from vbpinf.model.dated.lineages import Process, Slopes, birth_and_death, coalescent, log_density
from vbpinf.model.dated.lognormal import Lognormal
from vbpinf.numerics.arrays import Bools, Floats


class TreePrior:
    """Its parameters are its `scale`'s, and then `n_further` others that are zero in its simplest case.

    `time_scale` is a rough age for the tree, in whatever unit the user has.
    """

    scale: Lognormal
    n_further = 0
    is_proper = True

    def __init__(self, settings: TreePriorSettings, time_scale: float) -> None:
        self.size = self.scale.size + self.n_further

    def process(self, own: Floats) -> Process:
        raise NotImplementedError

    def pull_back(self, own: Floats, slopes: Slopes) -> Floats:
        """The derivatives `[K, 1 + n_further]` by the log of the scale and by the others."""
        raise NotImplementedError

    def log_further(self, further: Floats) -> tuple[Floats | float, Floats | float]:
        """The prior of the others, and its gradient."""
        return 0.0, 0.0

    def sample_further(self, count: int, generator: np.random.Generator) -> Floats:
        return np.empty((count, 0))

    def suited_logs(self, heights: Floats, is_tip: Bools) -> Floats:
        """About the likeliest log scale for each tree."""
        raise NotImplementedError

    def outputs(self, own: Floats) -> dict[str, Floats]:
        raise NotImplementedError

    def log_density(self, heights: Floats, is_tip: Bools, own: Floats) -> tuple[Floats, Floats, Floats]:
        """Of the trees and `own` together, with the derivatives by each."""
        of_tree, slopes = log_density(self.process(own), heights, is_tip)
        of_scale, by_own = self.scale.log_prior(own)
        of_further, by_further = self.log_further(own[:, self.scale.size :])
        by_own[:, self.scale.size :] += by_further
        by_own += self.pull_back(own, slopes)[:, 1 - self.scale.size :]
        return of_tree + of_scale + of_further, slopes.heights, by_own

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        return np.hstack([self.scale.sample(count, generator), self.sample_further(count, generator)])

    def suited_to(self, heights: Floats, is_tip: Bools) -> Floats:
        """Start values for these trees."""
        logs = self.scale.suited_to(self.suited_logs(heights, is_tip), 1 / (~is_tip).sum())
        return np.pad(logs, ((0, 0), (0, self.n_further)))


class Constant(TreePrior):
    """Kingman's (1982) coalescent. The size is the effective size times the generation time."""

    def __init__(self, settings: TreePriorSettings, time_scale: float) -> None:
        assert settings.size and settings.size_spread is not None
        self.scale = Lognormal(settings.size, settings.size_spread)
        super().__init__(settings, time_scale)

    def process(self, own: Floats) -> Process:
        return coalescent(self.scale.logs(own)[:, None])

    def pull_back(self, own: Floats, slopes: Slopes) -> Floats:
        return slopes.log_sizes

    def suited_logs(self, heights: Floats, is_tip: Bools) -> Floats:
        pair_times = -log_density(coalescent(np.zeros((len(heights), 1))), heights, is_tip)[0]
        return np.log(pair_times / (~is_tip).sum())

    def outputs(self, own: Floats) -> dict[str, Floats]:
        return {"population_size": np.exp(self.scale.logs(own))}

    def __str__(self) -> str:
        return f"a constant coalescent with {self.scale.words('its size')}"


class Exponential(Constant):
    """The size at the height h is θ exp(-gh). With g below zero, lineages may never meet."""

    n_further, is_proper = 1, False

    def __init__(self, settings: TreePriorSettings, time_scale: float) -> None:
        super().__init__(settings, time_scale)
        assert settings.growth_scale
        self._growth_scale = settings.growth_scale
        self._unit = min(settings.growth_scale, 1 / time_scale)  # So that the coordinate is of order one.

    def process(self, own: Floats) -> Process:
        return coalescent(self.scale.logs(own)[:, None], growth=self._unit * own[:, -1])

    def pull_back(self, own: Floats, slopes: Slopes) -> Floats:
        return np.column_stack([slopes.log_sizes, self._unit * slopes.growth])

    def log_further(self, further: Floats) -> tuple[Floats, Floats]:
        rate = self._unit / self._growth_scale
        return math.log(rate / 2) - rate * np.abs(further[:, 0]), -rate * np.sign(further)

    def sample_further(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.laplace(0.0, self._growth_scale / self._unit, (count, 1))

    def outputs(self, own: Floats) -> dict[str, Floats]:
        return super().outputs(own) | {"growth_rate": self._unit * own[:, -1]}

    def __str__(self) -> str:
        return (
            f"an exponential coalescent with {self.scale.words('its present size')} and a Laplace prior "
            f"(scale {self._growth_scale:g}) on its growth rate"
        )


class Skygrid(Constant):
    """Log sizes on a grid follow a Gaussian random walk, whose precision is Gamma(1, 1) (Gill et al. 2013).

    The further parameters are the log precision, and the walk's steps in units of their standard deviation.
    """

    def __init__(self, settings: TreePriorSettings, time_scale: float) -> None:
        assert settings.cells and settings.cutoff
        self.n_further, self._cutoff = settings.cells, settings.cutoff
        super().__init__(settings, time_scale)

    def _steps(self, own: Floats) -> tuple[Floats, Floats]:
        """With their standard deviation."""
        deviation = np.exp(-own[:, self.scale.size, None] / 2)
        return deviation * own[:, self.scale.size + 1 :], deviation

    def process(self, own: Floats) -> Process:
        log_sizes = np.column_stack([self.scale.logs(own), self._steps(own)[0]]).cumsum(1)
        return coalescent(log_sizes, self._cutoff / (self.n_further - 1))

    def pull_back(self, own: Floats, slopes: Slopes) -> Floats:
        by_steps, (steps, deviation) = slopes.log_sizes[:, ::-1].cumsum(1)[:, ::-1], self._steps(own)
        by_precision = -np.vecdot(by_steps[:, 1:], steps) / 2
        return np.column_stack([by_steps[:, 0], by_precision, deviation * by_steps[:, 1:]])

    def log_further(self, further: Floats) -> tuple[Floats, Floats]:
        precision, noises = np.exp(further[:, 0]), further[:, 1:]
        of_noises = np.vecdot(noises, noises) + noises.shape[1] * math.log(math.tau)
        return further[:, 0] - precision - of_noises / 2, np.column_stack([1.0 - precision, -noises])

    def sample_further(self, count: int, generator: np.random.Generator) -> Floats:
        noises = generator.standard_normal((count, self.n_further - 1))
        return np.column_stack([np.log(generator.exponential(size=count)), noises])

    def outputs(self, own: Floats) -> dict[str, Floats]:
        sizes = np.exp(self.process(own).log_sizes.T)
        named = {f"population_size{{{cell}}}": size for cell, size in enumerate(sizes, 1)}
        return named | {"precision": np.exp(own[:, self.scale.size])}

    def __str__(self) -> str:
        return (
            f"a skygrid coalescent of {self.n_further} sizes up to the height {self._cutoff:g}, with "
            f"{self.scale.words('the first')} and a Gamma(1, 1) prior on the precision"
        )


class Yule(TreePrior):
    """Pure birth, given the number of tips, with a flat prior on when it began."""

    def __init__(self, settings: TreePriorSettings, time_scale: float) -> None:
        assert settings.birth and settings.birth_spread is not None
        self.scale, self._sampled = Lognormal(settings.birth, settings.birth_spread), settings.sampled or 1.0
        super().__init__(settings, time_scale)

    def process(self, own: Floats) -> Process:
        return birth_and_death(np.exp(self.scale.logs(own)), np.zeros(len(own)), self._sampled)

    def pull_back(self, own: Floats, slopes: Slopes) -> Floats:
        return (np.exp(self.scale.logs(own)) * slopes.net)[:, None]

    def suited_logs(self, heights: Floats, is_tip: Bools) -> Floats:
        return np.log((~is_tip).sum() / (heights.sum(1) + heights[:, 0]))

    def outputs(self, own: Floats) -> dict[str, Floats]:
        return {"birth_rate": np.exp(self.scale.logs(own))}

    def __str__(self) -> str:
        return f"a Yule process with {self.scale.words('its birth rate')}"


class BirthDeath(Yule):
    """Gernhard (2008). The scale is births less deaths, and the other parameter their ratio's logit."""

    n_further = 1

    def process(self, own: Floats) -> Process:
        return super().process(own)._replace(turnover=expit(own[:, -1]))

    def pull_back(self, own: Floats, slopes: Slopes) -> Floats:
        by_logit = slopes.turnover * expit(own[:, -1]) * expit(-own[:, -1])
        return np.column_stack([super().pull_back(own, slopes), by_logit])

    def log_further(self, further: Floats) -> tuple[Floats, Floats]:
        return (log_expit(further) + log_expit(-further))[:, 0], 1.0 - 2.0 * expit(further)

    def sample_further(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.logistic(size=(count, 1))

    def outputs(self, own: Floats) -> dict[str, Floats]:
        net = np.exp(self.scale.logs(own))
        deaths = net * np.exp(own[:, -1])
        return {"birth_rate": net + deaths, "death_rate": deaths, "diversification_rate": net}

    def __str__(self) -> str:
        return (
            f"a birth-death process with a share {self._sampled:g} sampled, "
            f"{self.scale.words('births less deaths')} and a uniform prior on their ratio"
        )


TREE_PRIORS = {
    "constant": Constant,
    "exponential": Exponential,
    "skygrid": Skygrid,
    "yule": Yule,
    "birth_death": BirthDeath,
}
