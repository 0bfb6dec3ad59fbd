"""The checks of dated runs, on simulated data with planted faults."""

import dataclasses

import dendropy
import numpy as np
import pytest
from dated_simulation import simulate
from reporting.synthetic_dated import make_dated
from scipy import stats

from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.data.timing import AgePrior, Calibration, ClockSettings, Timing, TreePriorSettings
from vbpinf.resolving.analysis import resolve
from vbpinf.settings.compose import Composer
from vbpinf.suspect.before_fit import findings_before_fit
from vbpinf.suspect.columns import columns_by_datatype
from vbpinf.suspect.dated_distances import joined_paths, pairwise_distances
from vbpinf.suspect.dated_fit import findings_of_dating
from vbpinf.suspect.dated_tips import _regression, root_to_tip

COMPOSER = Composer("train")
TIMING = Timing(
    ((0, 0), (5, 5), (9, 9)), ClockSettings("strict", 0.01, 3), TreePriorSettings("constant", 9, 3)
)


def analysis_of(times, sequences, **keys):
    names = [f"t{row}_{time:.3f}" for row, time in enumerate(times)]
    return resolve(COMPOSER.compose({"alignment": "x", "dates": "names"} | keys), Alignment(names, sequences))


def test_distances_count_only_the_sites_that_both_taxa_have():
    alignment = Alignment("abc", ("ACGTACGTAC", "ACGTACGTTT", "NN--ACGAAC"))
    (columns,) = columns_by_datatype(alignment, Layout.of(alignment))
    shares = np.array([[0, 2 / 10, 1 / 6], [2 / 10, 0, 3 / 6], [1 / 6, 3 / 6, 0]])
    assert pairwise_distances(columns) == pytest.approx(-0.75 * np.log(1 - shares / 0.75))


def test_neighbour_joining_recovers_a_trees_own_distances():
    tree = dendropy.Tree.get(
        data="((a:1,(b:7,c:.5):2):1,(d:3,e:.2):.4,((f:1,g:9):.1,h:2):5);", schema="newick"
    )
    between = tree.phylogenetic_distance_matrix()
    distances = np.array(
        [[between(one, other) for one in tree.taxon_namespace] for other in tree.taxon_namespace]
    )
    assert joined_paths(distances).distances[:8] == pytest.approx(distances)


def test_the_line_finds_the_rate_and_the_root_of_long_sequences():
    truth = simulate(n_sites=12_000)
    found = root_to_tip(analysis_of(truth.dates[:16], truth.sequences))
    line = stats.linregress(found["times"], found["distances"])
    assert (found["slope"], found["r_squared"]) == pytest.approx((line.slope, line.rvalue**2))
    assert found["root_time"] == pytest.approx(-line.intercept / line.slope)
    assert found["slope"] == pytest.approx(0.003, rel=0.15)
    assert found["root_time"] == pytest.approx(truth.dates[-1], abs=3)


def test_a_large_tree_joins_only_some_taxa_and_gives_the_same_line(monkeypatch):
    truth = simulate(n_taxa=90, n_sites=3000)
    dates = [date - 30 * (row == 40) for row, date in enumerate(truth.dates[:90])]
    whole = root_to_tip(analysis_of(dates, truth.sequences))
    monkeypatch.setattr("vbpinf.suspect.dated_distances._MOST_JOINED", 25)
    _regression.cache_clear()
    part = root_to_tip(analysis_of(dates, truth.sequences))
    assert part["distances"] != whole["distances"] and part["outliers"] == whole["outliers"] == [40]
    assert part["slope"] == pytest.approx(whole["slope"], rel=0.05)
    assert np.corrcoef(part["distances"], whole["distances"])[0, 1] > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_sound_dates_pass_and_planted_faults_are_named(seed):
    truth = simulate(n_taxa=24, seed=seed)
    dates = truth.dates[:24]

    def found(times, **keys):
        return [
            (one.check, one.rows) for one in findings_before_fit(analysis_of(times, truth.sequences, **keys))
        ]

    assert found(dates) == []
    for shift in (-100, -20, 20):
        assert found([date + shift * (row == 7) for row, date in enumerate(dates)]) == [("dates", (7,))]
    ages = [dates[-1] - date for date in dates]
    assert found(ages) == found(dates, date_format="ages") == [("direction of time", ())]
    assert found(ages, date_format="ages") == []


def test_a_rate_of_variable_sites_is_named_as_that():
    truth = simulate()
    varying = [column for column in zip(*truth.sequences, strict=True) if len(set(column)) > 1]
    sequences = list(map("".join, zip(*varying, strict=True)))
    for coding, grave in (("all", True), ("variable", False)):
        findings = findings_before_fit(analysis_of(truth.dates[:16], sequences, coding=coding))
        assert [one.grave for one in findings if one.check == "rate of variable sites"] == [grave]


@pytest.mark.parametrize(
    ("alignment", "dates"),
    [
        ("dated/ebola.fasta.gz", None),
        ("dated/h3n2.fasta", "h3n2.dates.tsv"),
        ("real/RSV2.nex", "RSV2.dates.tsv"),
        ("real/h3n2_na_200.fasta", None),
    ],
)
def test_the_reference_cases_draw_no_warning(shared, alignment, dates):
    source = str(shared / "data/dated" / dates) if dates else "names"
    analysis = resolve(COMPOSER.compose({"alignment": str(shared / "data" / alignment), "dates": source}))
    assert not analysis.warnings and not [one for one in findings_before_fit(analysis) if one.grave]


def after_fit(timing=TIMING, repeated=(), spread=0.1, tree_prior="exponential", span=10.0, **dated):
    results = make_dated(tree_prior=tree_prior, span=span)
    draws = results.sample.parameters
    draws["clock_rate"] = np.random.default_rng(0).lognormal(-6, spread, len(draws["clock_rate"]))
    wide = stats.lognorm(3).ppf(np.arange(1, 100) / 100)
    prior = {
        name: {
            "quantiles": np.percentile(values, range(1, 100))
            if name in repeated
            else wide * np.median(values)
        }
        for name, values in draws.items()
    }
    results.summary["dated"] |= {"prior": prior} | dated
    return [(one.check, one.grave) for one in findings_of_dating(results, timing)]


def test_what_rests_on_the_prior_is_said():
    on_root = dataclasses.replace(
        TIMING, calibrations=(Calibration("all", (0, 1, 2), AgePrior("normal", (20, 1))),)
    )
    assert after_fit() == []
    assert after_fit(repeated=["growth_rate"]) == [("prior repeated", False)]
    assert after_fit(repeated=["root_height"]) == after_fit(spread=1.0) == [("root", True)]
    assert after_fit(on_root, repeated=["root_height"]) == [("root", False)]


def test_dates_that_lower_the_evidence_and_a_misplaced_grid_are_said():
    assert after_fit(signal={"log_bayes_factor": -9.0, "standard_error": 0.2}) == [("temporal signal", True)]
    assert after_fit(signal={"log_bayes_factor": -4.0, "standard_error": 2.0}) == []
    assert after_fit(tree_prior="skygrid", span=3.0) == []
    assert after_fit(tree_prior="skygrid", span=30.0) == [("skygrid", False)]
