"""What every stage after training works with."""

from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.settings import Sampling
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.streams import derive_seed
from vbpinf.progress import Progress
from vbpinf.variational.approximation import Approximation


@dataclass(frozen=True)
class Fitted:
    """A model, the approximation fitted to it, and the settings with which to sample."""

    model: PhyloModel
    q: Approximation
    sampling: Sampling
    refine: str
    seed: int
    progress: Progress

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self.seed, purpose))
