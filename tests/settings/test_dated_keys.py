"""From the keys of dated trees to the analysis's `Timing`."""

import pytest
from composing import COMPOSER
from dated_simulation import simulate

from vbpinf.data.alignment import Alignment
from vbpinf.data.dates.choices import timing_candidates
from vbpinf.data.timing import ClockSettings, TreePriorSettings
from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import digests_of
from vbpinf.resolving.analysis import resolve
from vbpinf.runs.opening import opening_lines

ALIGNMENT = Alignment(tuple("abcde"), simulate(n_taxa=5, n_sites=200).sequences)
FILES = {
    "years": "a,2000\nb,2002\nc,2004\nd,2008\ne,2010",
    "reordered": "name\tdate\ne\t2010.0\na\t2000.0\nb\t2002.0\nc\t2004.0\nd\t2008.0",
    "level": "a,2000\nb,2000\nc,2000\nd,2000\ne,2000",
    "days": "a,0\nb,730\nc,1460\nd,2920\ne,3650",
    "ages": "a,10\nb,30\nc,10\nd,10\ne,110",
    "fossil": "pair\ta,b\tnormal(6, 0.5)",
    "year": "pair\ta,b\tnormal(1990, 2)",
    "inverted": "pair\ta,b\tuniform(20, 30)\nall\troot\tuniform(5, 20)",
    "crossed": "pair\ta,b\tnormal(6, 1)\nother\tb,c\tnormal(6, 1)",
    "twice": "pair\ta,b\tnormal(6, 1)\nsame\tb,a\tnormal(7, 1)",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)


def analysis_of(words):
    def value(text):
        return float(text) if text[0] in "-0123456789" else text

    keys = {key: value(text) for key, text in (word.split("=") for word in words.split())}
    return resolve(COMPOSER.compose({"alignment": "x"} | keys), ALIGNMENT)


def test_a_tree_is_dated_only_when_asked():
    assert analysis_of("seed=1").timing is analysis_of("dates=none clock=none").timing is None
    dated, calibrated = analysis_of("dates=years").timing, analysis_of("calibrations=fossil").timing
    assert (dated.clock.name, dated.tree_prior.name, calibrated.tree_prior.name) == (
        "strict",
        "constant",
        "yule",
    )
    assert [low for low, _ in dated.tips] == [10, 8, 6, 2, 0] and (dated.date_zero, dated.in_years) == (
        2010,
        True,
    )
    aged = analysis_of("dates=ages date_format=ages").timing
    assert [low for low, _ in aged.tips] == [0, 20, 0, 0, 100] and (aged.date_zero, aged.age_zero) == (
        None,
        10,
    )


def test_given_settings_are_kept_and_every_prior_is_printed():
    words = "clock.rate=0.001 clock.rate_spread=2 tree_prior.size=10 tree_prior.cells=8 tree_prior.cutoff=14"
    analysis = analysis_of(f"dates=years clock=relaxed tree_prior=skygrid {words}")
    assert analysis.timing.clock == ClockSettings("relaxed", 0.001, 2, 1 / 3)
    assert analysis.timing.tree_prior == TreePriorSettings("skygrid", 10, 3, cells=8, cutoff=14)
    lines = " ".join(opening_lines(analysis))
    assert all(
        word in lines for word in [*words.split(), "tree_prior.size_spread=3", "5 dates from 2000 to 2010"]
    )


def test_defaults_follow_the_unit_of_time():
    years, days = (analysis_of(f"dates={name} tree_prior=auto").timing for name in ("years", "days"))
    assert years.clock.rate == pytest.approx(days.clock.rate * 365, rel=0.05) and not days.in_years
    for key, power in {"size": 1, "cutoff": 1, "growth_scale": -1}.items():
        assert getattr(days.tree_prior, key) == pytest.approx(
            getattr(years.tree_prior, key) * 365**power, rel=0.05
        )
    slow, fast = (analysis_of(f"clock=strict clock.rate={rate}").timing for rate in ("1e-9", "1e-3"))
    assert slow.clock.rate_spread == 0 and fast.tree_prior.birth == pytest.approx(slow.tree_prior.birth * 1e6)


def test_a_clock_alone_counts_substitutions():
    analysis = analysis_of("clock=strict")
    assert analysis.timing.clock == ClockSettings("strict", 1, 0)
    assert any("heights are substitutions" in line for line in opening_lines(analysis))


def test_auto_lists_whole_timings_from_the_simplest():
    found = timing_candidates(analysis_of("dates=years clock=auto tree_prior=auto tree_prior.size=2").timing)
    pairs = [
        (clock, prior) for clock in ("strict", "relaxed") for prior in ("constant", "exponential", "skygrid")
    ]
    assert found == [
        analysis_of(f"dates=years clock={c} tree_prior={p} tree_prior.size=2").timing for c, p in pairs
    ]
    level = timing_candidates(analysis_of("calibrations=fossil tree_prior=auto").timing)
    assert [one.tree_prior.name for one in level[:3]] == ["yule", "constant", "birth_death"]
    assert timing_candidates(found[0]) == found[:1]


def test_an_outgroup_and_constraints_are_rooted_clades():
    assert analysis_of("dates=years outgroup=a,b").timing.clades == ((2, 3, 4),)
    assert analysis_of("dates=years constraints=(((a,b),c),...)").timing.clades == ((0, 1), (0, 1, 2))
    assert analysis_of("dates=years constraints=(a,(...))").timing.clades == ((1, 2, 3, 4),)


def test_a_run_is_known_by_its_dates_and_not_by_their_spelling():
    years, reordered, days = (
        digests_of(analysis_of(f"dates={name}")) for name in ("years", "reordered", "days")
    )
    assert years == reordered != days


def test_a_year_given_as_an_age_is_warned_of():
    (warning,) = analysis_of("dates=years calibrations=year").warnings
    assert "near the year 20." in warning and "the age 20." in warning


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("dates=years calibrations=fossil", "line 1: the calibration 'pair'.*younger than its tip 'a'"),
        ("calibrations=inverted", "'all'.*is younger than the calibration 'pair'"),
        ("calibrations=crossed", "line 2: no tree holds both.*they share 'b'"),
        ("calibrations=twice", "the same clade"),
        ("calibrations=fossil outgroup=a", "all but the outgroup and the calibration 'pair'"),
        ("calibrations=fossil constraints=((a,c),...)", "the constraint on 'a', 'c' and the calibration"),
        ("dates=years constraints=((a,b),(c,d))", "not built for dated trees"),
        ("dates=years tree_prior=yule", "tips of one date"),
        ("dates=years tree_prior=auto tree_prior.birth=1", "ranks only coalescents"),
        ("dates=level", "cannot set a clock"),
        ("dates=absent calibrations=crossed", "(?s)2 things.*no such file.*no tree holds"),
        ("dates=years clock=none", "needs a clock"),
        ("tree_prior=yule clock.rate=1", "no use for tree_prior=yule, clock.rate"),
        ("date_format=dmy", "needs dates="),
        ("dates=years branch_prior=exponential", "branch_prior is for unrooted"),
        ("dates=years support=ufboot reference=years", "(?s)support=ufboot.*reference="),
        ("dates=years clock.sigma_mean=1", "goes with clock=relaxed"),
        ("dates=years tree_prior.cells=5", "goes with tree_prior=skygrid"),
        ("dates=years clock.rate=-1", "must be from"),
        ("dates=years clock.rate_spread=0", "give that too"),
        ("clock=strict clock.rate_spread=1", "needs clock.rate"),
        ("sampling.evidence=maybe", "auto, true, false"),
    ],
)
def test_contradictions_are_refused_by_name(words, cause):
    with pytest.raises(VbpinfError, match=cause):
        analysis_of(words)


def test_the_dated_example_is_its_simulation():
    analysis, truth = resolve(COMPOSER.compose({"data": "dated_example"})), simulate()
    assert list(analysis.alignment.sequences) == truth.sequences
    assert [analysis.timing.date_zero - low for low, _ in analysis.timing.tips] == pytest.approx(
        truth.dates[:16]
    )
