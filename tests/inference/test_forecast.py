import pytest
from tiny_runs import TINY

import vbpinf
from vbpinf.analysis.settings import Sampling
from vbpinf.inference import forecast
from vbpinf.model.simulate import simulate_from_prior


@pytest.mark.parametrize(
    ("seconds", "sampling", "words"),
    [
        (0.06, Sampling(max_sweeps=16_000, split_error=0.02), "take 2 min to 26 min here"),
        (0.6, Sampling(max_sweeps=16_000), "take 60 min to 17 h here"),
        (0.06, Sampling(max_sweeps=125), "take about 3 min here"),
    ],
)
def test_the_cost_follows_the_pass_the_target_and_the_budget(seconds, sampling, words):
    assert words in forecast.likely_cost(1000 * seconds, seconds, 16, sampling)


def test_a_short_run_gets_no_forecast():
    assert forecast.likely_cost(0.1, 1e-4, 16, Sampling(max_sweeps=16_000)) is None


@pytest.mark.parametrize("sites", [30, 300], ids=["close", "divergent"])
def test_the_forecast_comes_before_the_search_and_changes_no_number(sites, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(forecast, "_MINUTE", 1e-9)
    alignment = simulate_from_prior(70, sites, 0).alignment
    sequences = dict(zip(alignment.taxa, alignment.sequences, strict=True))
    keys, values = TINY | {"refine": "auto", "sampling.max_sweeps": 8, "support.effort": 0.1}, []
    for progress in (True, False):
        monkeypatch.setenv("VBPINF_CACHE", str(tmp_path / str(progress)))
        values.append(vbpinf.fit(sequences, progress=progress, **keys).summary["parameters"])
    said = capsys.readouterr().err
    assert said.index("likely to take") < said.index("Searching for trees")
    assert values[0] == values[1]
