import threading

import numpy as np
import pytest
from scipy.stats import kstest

from vbpinf.numerics.streams import normals, open_streams, uniforms
from vbpinf.numerics.threads import in_slices, using_threads


def test_draws_have_the_right_distributions_and_are_uncorrelated():
    streams = open_streams(0, "test", 20_000)
    draws = normals(streams, 5)
    assert kstest(draws.ravel(), "norm").pvalue > 0.001
    assert kstest(uniforms(streams, 5).ravel(), "uniform").pvalue > 0.001
    neighbours = np.hstack([draws[1:], draws[:-1]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(10)).max() < 0.03


def test_a_stream_depends_on_seed_purpose_and_index_alone():
    assert (open_streams(0, "a", 10)[4:] == open_streams(0, "a", 6, first=4)).all()
    states = [open_streams(seed, purpose, 100) for seed in (0, 1) for purpose in "ab"]
    assert len(np.unique(states)) == 400


@pytest.mark.parametrize(("threads", "items"), [(1, 5), (3, 2), (3, 10)])
def test_slices_cover_every_item_once(threads, items):
    def visit(start, stop, visits):
        visits[start:stop] += 1

    visits = np.zeros(items)
    with using_threads(threads):
        in_slices(visit, items, visits)
    assert (visits == 1).all()


def test_slices_within_slices_stay_on_their_thread():
    owners = []

    def outer(start, stop):
        caller = threading.get_ident()
        in_slices(lambda *_: owners.append(threading.get_ident() == caller), 4)

    with using_threads(2):
        in_slices(outer, 2)
    assert owners == [True, True]


def test_a_thread_that_is_held_up_leaves_the_other_slices_to_the_rest():
    visits, others_are_done = np.zeros(20), threading.Event()

    def visit(start, stop):
        if start == 0:
            assert others_are_done.wait(30)
        visits[start:stop] += 1
        if stop == len(visits):
            others_are_done.set()

    with using_threads(2):
        in_slices(visit, len(visits))
    assert (visits == 1).all()


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_in_any_slice_is_raised(failing):
    def visit(start, stop):
        if start <= failing < stop:
            raise OverflowError

    with using_threads(3), pytest.raises(OverflowError):
        in_slices(visit, 6)
