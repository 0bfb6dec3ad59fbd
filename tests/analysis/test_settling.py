import numpy as np
import pytest

from vbpinf.analysis.settings import Sampling
from vbpinf.analysis.settling import drift
from vbpinf.inference.advice import chain_warnings


def settled(seed, passes=60, memory=0.8):
    noise = np.random.default_rng(seed).normal(0, 10, (passes, 16))
    for row in range(1, passes):
        noise[row] = memory * noise[row - 1] + np.sqrt(1 - memory**2) * noise[row]
    return noise - 5000


def test_settled_chains_draw_no_warning():
    assert sum(bool(chain_warnings(settled(seed), Sampling(), False)) for seed in range(200)) <= 1


def test_a_shared_climb_is_reported():
    climbing = settled(0) + np.linspace(0, 30, 60)[:, None]
    assert drift(climbing) == pytest.approx(15, abs=4)
    (warning,) = chain_warnings(climbing, Sampling(max_sweeps=60), False)
    assert "still climbing" in warning
    assert "max_sweeps above 60" in warning


def test_chains_on_a_lower_peak_are_counted():
    """With enough passes the gap need not exceed one chain's own spread."""
    (warning,) = chain_warnings(settled(0, 2000) - 10 * (np.arange(16) < 3), Sampling(), False)
    assert "different peaks: 3 of 16" in warning


def test_a_shared_fall_is_reported_too():
    (warning,) = chain_warnings(settled(0) - np.linspace(0, 30, 60)[:, None], Sampling(max_sweeps=60), False)
    assert "still falling" in warning
