import numpy as np
import pytest

from vbpinf.analysis.bridge import bridge
from vbpinf.inference.summary import NO_EVIDENCE, joined_evidence

LOG_Z = -700.0


def normals(generator, distance, n_draws, n_passes):
    """The log weights of a unit normal against one that lies so far away, at draws from each."""
    drawn, visited = generator.normal(0, 1, n_draws), generator.normal(distance, 1, (n_passes, 16))
    return (LOG_Z + distance * points - distance**2 / 2 for points in (drawn, visited))


@pytest.mark.parametrize(
    ("distance", "n_draws", "n_passes"), [(0.5, 4000, 20), (3, 1600, 100), (3, 320, 400), (5.5, 4000, 500)]
)
def test_standard_errors_are_the_size_of_the_errors(distance, n_draws, n_passes):
    generator = np.random.default_rng(0)
    found = [bridge(*normals(generator, distance, n_draws, n_passes)) for _ in range(100)]
    scores = np.array([(value - LOG_Z) / np.sqrt(variances.largest()) for value, variances in found])
    assert abs(scores.mean()) < 0.3
    assert 0.7 < scores.std() < 1.15


def test_chains_supply_the_mass_that_the_support_lacks():
    drawn, visited = normals(np.random.default_rng(0), 1, 20_000, 500)
    visited[::2] = np.inf
    assert bridge(drawn, visited)[0] == pytest.approx(LOG_Z + np.log(2), abs=0.03)


def test_a_chain_that_stays_outside_the_support_shows_in_the_error():
    drawn, visited = normals(np.random.default_rng(0), 0.5, 20_000, 100)
    visited[:, 3] = np.inf
    assert bridge(drawn, visited)[1].largest() > (1 / 16) ** 2


@pytest.mark.parametrize("distance", [12, 100])
def test_sides_that_do_not_overlap_claim_no_precision(distance):
    assert bridge(*normals(np.random.default_rng(0), distance, 1600, 100))[1].largest() > 100


def test_no_estimate_comes_from_one_side_alone():
    for drawn, visited in [(np.zeros(16), np.full((2, 16), np.inf)), (np.empty(0), np.zeros((2, 16)))]:
        value, variances = bridge(drawn, visited)
        assert np.isnan(value)
        assert variances.largest() == np.inf


def test_the_bridge_and_the_path_are_joined_by_their_precision():
    bridged = {"value": -10.0, "standard_error": 0.3, "method": "importance_sampling"}
    near, far = ({"value": value, "standard_error": 0.4, "runs": 64} for value in (-10.5, -12.0))
    assert joined_evidence(bridged, near) == pytest.approx(
        bridged | {"value": -10.18, "standard_error": 0.24}
    )
    assert joined_evidence(bridged, far)["standard_error"] == pytest.approx(0.48)
    assert joined_evidence(bridged, near | {"value": None, "standard_error": None}) == bridged
    assert joined_evidence(NO_EVIDENCE, near) == {
        "value": -10.5,
        "standard_error": 0.4,
        "method": "stepping_stone",
    }


def discrete(generator, count):
    """A proposal that lacks the best of 15 states, and all but lacks the next."""
    target, proposal = np.arange(1.0, 16) ** 3, np.array([1.0] * 13 + [0.01, 0.0]) / 13.01
    with np.errstate(divide="ignore"):
        log_weights = LOG_Z + np.log(target / target.sum() / proposal)
    drawn, visited = (generator.choice(log_weights, count, p=p / p.sum()) for p in (proposal, target))
    return bridge(drawn, visited.reshape(-1, 16))


def test_states_that_the_proposal_lacks_are_weighed_and_their_error_is_stated():
    generator = np.random.default_rng(1)
    assert discrete(generator, 64_000)[0] == pytest.approx(LOG_Z, abs=0.02)
    found = [discrete(generator, 1600) for _ in range(150)]
    squares = [(value - LOG_Z) ** 2 / variances.largest() for value, variances in found]
    assert np.sqrt(np.mean(squares)) == pytest.approx(1.05, abs=0.2)
