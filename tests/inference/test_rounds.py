import numpy as np
import pytest

from vbpinf.analysis.pooling import Variances
from vbpinf.analysis.settings import Sampling
from vbpinf.inference.rounds import Effort, choices, shortfall_of

SAMPLING = Sampling(max_sweeps=1000, max_draws=100_000, split_error=0.01, evidence_error=0.25)


def errors(of_chains, of_draws):
    return Variances(np.array([of_chains**2]), np.array([of_draws**2]))


def next_round(splits, evidence, passes=500):
    """The shortfall now, and the best end of a round that is worth 100 passes or 10,000 draws."""
    done = Effort(passes, 10_000)
    shortfall = shortfall_of([splits], evidence, done, SAMPLING)
    return shortfall(done), min(choices(done, 100, 10_000, 0.0, SAMPLING), key=shortfall)


def test_a_fit_that_holds_nothing_still_gets_some_draws():
    assert next_round(errors(0.02, 0), errors(np.inf, 0)) == (pytest.approx(4), (595, 10_500))


def test_an_evidence_that_lacks_draws_gets_most_of_the_round():
    assert next_round(errors(0.005, 0), errors(0, 0.3)) == (pytest.approx(1.44), (510, 19_000))


def test_an_evidence_far_from_its_target_is_left_to_the_path():
    assert next_round(errors(0.005, 0), errors(0, 0.5))[0] == pytest.approx(0.25)


def test_spent_passes_give_up_the_splits_but_not_an_evidence_that_draws_can_reach():
    assert next_round(errors(0.02, 0), errors(0, 0.3), 1000) == (pytest.approx(1.44), (1000, 19_000))
    assert next_round(errors(0.02, 0), errors(0.3, 0), 1000)[0] == 0
