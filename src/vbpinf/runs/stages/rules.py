"""When a fit can be trusted as it is, when to grow its support, and when to turn to exact sweeps."""

from vbpinf.analysis.importance import Corrected
from vbpinf.runs.stages.diagnosis import DIFFUSE, Diagnosis
from vbpinf.trees.topology import WeightedTopologies

MOST_GROWTHS = 2
# Split probabilities from inside the support can be off by as much as the share outside it.
NEGLIGIBLE_OUTSIDE = 0.02
# Chains share mass between modes slowly, so below this a missed mode is warned of, and not swept for.
_MODE_WORTH_SWEEPS = 0.05
# A missed mode below this moves the log marginal likelihood by less than stepping stone's error.
LARGE_MODE = 0.1
# Importance sampling's own error estimates need this many effective draws; fewer do if the weights are even.
_FEWEST_EFFECTIVE, _FEWEST_EVEN, _EVEN_SHARE = 1000, 200, 0.25
_LARGEST_PARETO_K = 0.7
# A heavy tail does no harm while its heaviest draw holds less than this share of the weight.
_HARMLESS_SHARE = 0.01
# A first and a second round of polishing follow if a pilot's effective share is below these.
POLISH_BELOW = (0.4, 0.25)
# With less than this, a polishing step would not see one effective draw.
_FEWEST_TO_POLISH = 0.003


def should_grow(diagnosis: Diagnosis, found: WeightedTopologies, growths: int) -> bool:
    """Only a large mode is worth a second refit. A small one that stays starved is beyond the SBN's form."""
    if growths:
        return growths < MOST_GROWTHS and diagnosis.missed > LARGE_MODE
    repeats = found.weights.max() > 0.01
    return diagnosis.missed > NEGLIGIBLE_OUTSIDE or (diagnosis.outside > NEGLIGIBLE_OUTSIDE and repeats)


def should_polish(effective_share: float, rounds_done: int) -> bool:
    return _FEWEST_TO_POLISH < effective_share < POLISH_BELOW[rounds_done]


def weights_are_sound(corrected: Corrected) -> bool:
    light_tail = corrected.pareto_k <= _LARGEST_PARETO_K or corrected.largest_share < _HARMLESS_SHARE
    even = corrected.effective_draws >= _EVEN_SHARE * corrected.draws
    return corrected.effective_draws >= (_FEWEST_EVEN if even else _FEWEST_EFFECTIVE) and light_tail


def support_holds_posterior(diagnosis: Diagnosis) -> bool:
    return diagnosis.outside <= NEGLIGIBLE_OUTSIDE and diagnosis.missed <= _MODE_WORTH_SWEEPS


def support_holds_enough_for_evidence(diagnosis: Diagnosis) -> bool:
    """The importance estimate is divided by the share inside, so that share has to be known."""
    return diagnosis.outside < DIFFUSE and diagnosis.levelled and diagnosis.missed <= LARGE_MODE
