"""Whether the prior on branch lengths, and not the data, has set the tree's length."""

import math
from collections.abc import Iterator

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.model.analysis import Analysis
from vbpinf.numerics.arrays import Floats
from vbpinf.suspect.findings import Finding
from vbpinf.suspect.gamma import normal_score
from vbpinf.trees.ancestry import count_changes

_NEUTRAL_SHAPE, _NEUTRAL_RATE = 1.0, 0.1  # The tree length's prior under branch_prior=gammadir.
_IN_THE_TAIL = 2.6  # standard deviations, or outside the central 99%
# The factor by which the prior changes the tree's length, for a warning and for a note.
_FIGHTS, _PULLS = 1.8, 1.15
_LARGEST_LOG = 10
_TIMES_PARSIMONY = 5  # Hidden changes seldom outnumber the visible ones by so much.


def fighting_prior(results: Results, analysis: Analysis) -> Iterator[Finding]:
    alignment, prior, totals = analysis.alignment, analysis.branch_prior, results.sample.lengths.sum(1)
    assert prior.rate
    shape, rate, mean = prior.shape or 2 * alignment.n_taxa - 3, prior.rate, float(totals.mean())
    # Where constant sites are not recorded, the changes seen say nothing of the changes per site.
    sites = [site for one, choice in analysis.partitions if choice.coding == "all" for site in one.sites]
    weights = alignment.site_weights()[sites]
    rooted_on_first = np.vstack([results.sample.children[0], (0, 2 * alignment.n_taxa - 3)])
    changes = int(count_changes(rooted_on_first[None], alignment.state_sets()[:, sites])[0] @ weights)
    most_seen = (changes + 3 * math.sqrt(changes) + 3) / max(weights.sum(), 1)

    # With gamma rates, a small shape lets a tree of any length fit, and the posterior then follows the prior.
    if sites and mean > _TIMES_PARSIMONY * most_seen and normal_score(most_seen, shape, rate) < -_IN_THE_TAIL:
        grave, effect = True, f"though parsimony needs only {changes / weights.sum():.2g}"
    elif totals.var() and abs(normal_score(mean, shape, rate)) > _IN_THE_TAIL:
        factor = _stretch(totals, shape, rate)
        size = max(factor, 1 / factor)
        if size < _PULLS or (factor > 1) != (shape / rate > mean):
            return
        grave, verb = size >= _FIGHTS, "stretches" if factor > 1 else "shrinks"
        effect = f"which it {verb} by a factor of roughly {size:.2g}"
    else:
        return
    text = (
        f"The prior on branch lengths {'fights' if grave else 'pulls on'} the data. It expects a tree of "
        f"length {shape / rate:.3g}, and the posterior has {mean:.3g}, {effect}. Give branch_prior=gammadir"
        f"{' with its default settings' * (prior.name == 'gammadir')}, which leaves that to the data."
    )
    yield Finding("length prior", text, grave)


def _stretch(totals: Floats, shape: float, rate: float) -> float:
    """The factor on the tree's length T against the neutral prior, to first order.

    Tilting a density by exp(e f) moves the mean of log T by e Cov(log T, f). Either prior is a gamma in T.
    """
    log_ratio = (shape - _NEUTRAL_SHAPE) * np.log(totals) - (rate - _NEUTRAL_RATE) * totals
    return math.exp(np.clip(np.cov(np.log(totals), log_ratio)[0, 1], -_LARGEST_LOG, _LARGEST_LOG))
