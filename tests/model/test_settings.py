import dataclasses
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from vbpinf.errors import VbpinfError
from vbpinf.model import settings
from vbpinf.model.joint import build_model
from vbpinf.model.reversible import substitution_models

CONF = Path(__file__).parents[2] / "conf"
GROUPS = {
    "model": settings.model_settings,
    "rates": settings.rate_settings,
    "branch_prior": settings.branch_prior_settings,
}
THREE = dict.fromkeys("abc", "ACGT")


@pytest.mark.parametrize(
    "path", [path for group in GROUPS for path in sorted((CONF / group).glob("*.yaml"))], ids=lambda p: p.stem
)
def test_each_yaml_file_spells_out_the_defaults_of_its_name(path):
    resolve = GROUPS[path.parent.name]
    defaults = {key: value for key, value in dataclasses.asdict(resolve(path.stem)).items() if value}
    assert OmegaConf.to_container(OmegaConf.load(path)) == defaults
    assert resolve(OmegaConf.load(path)) == resolve(resolve(path.stem))


def test_each_substitution_model_has_a_yaml_file():
    assert set(substitution_models()) == {path.stem for path in (CONF / "model").glob("*.yaml")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "gtrr"}, "model=gtrr is not known. Choose from gtr, hky, jc69"),
        ({"model": None}, "model=None is not known"),
        ({"model": {"name": "hky", "exchange_prior": [1] * 6}}, "must be a list of 2 numbers"),
        ({"model": {"name": "gtr", "frequency_prior": [1, 1, 0, 1]}}, "Each entry of model.frequency_prior"),
        ({"rates": {"name": "equal", "categories": 4}}, "rates.categories does not apply to rates=equal"),
        ({"rates": {"name": "gamma", "categories": 2.5}}, "a whole number from 2 to 32"),
        (
            {"branch_prior": {"name": "exponential", "rate": float("nan")}},
            "branch_prior.rate must be a number",
        ),
        ({"backend": "jax"}, "Choose from numba, torch"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(VbpinfError, match=message):
        build_model(THREE, **arguments)


def test_the_model_describes_its_own_settings():
    rates = {"name": "invgamma", "categories": 6, "pinvar_prior": [2, 5]}
    model = build_model(THREE, "hky", rates, {"name": "exponential", "rate": 20})
    assert (model.iqtree_name, model.n_parameters) == ("HKY+I+G6", 6)
    for words in ("HKY", "6 categories", "Beta(2, 5) prior on the invariant proportion", "rate 20"):
        assert words in model.description
