from pathlib import Path

import pytest
from omegaconf import OmegaConf

from vbpinf.data.layout import Layout
from vbpinf.data.model_names import OPEN_NAMES
from vbpinf.data.read_alignment import as_alignment
from vbpinf.errors import VbpinfError
from vbpinf.model import settings
from vbpinf.model.analysis import Analysis
from vbpinf.model.choices import candidates
from vbpinf.model.joint import build_model, model_for
from vbpinf.model.paml import published_matrix
from vbpinf.model.reversible import substitution_models
from vbpinf.model.score import log_likelihood
from vbpinf.model.spelling import spelled_keys

CONF = Path(__file__).parents[2] / "conf"
GROUPS = {
    "model": settings.model_settings,
    "rates": settings.rate_settings,
    "branch_prior": settings.branch_prior_settings,
}
THREE = dict.fromkeys("abc", "ACGT")
PROTEIN = {"a": "MKLEFPQ", "b": "MKIEFPQ", "c": "MRLEYPE"}


@pytest.mark.parametrize(
    "path", [path for group in GROUPS for path in sorted((CONF / group).glob("*.yaml"))], ids=lambda p: p.stem
)
def test_each_yaml_file_names_itself_and_resolves_once_and_for_all(path):
    assert OmegaConf.to_container(OmegaConf.load(path)) == {"name": path.stem}
    if path.stem != "paml":
        resolve = GROUPS[path.parent.name]
        assert resolve(OmegaConf.load(path)) == resolve(resolve(path.stem))


def test_each_substitution_model_has_a_yaml_file():
    assert {*substitution_models(), *OPEN_NAMES} == {path.stem for path in (CONF / "model").glob("*.yaml")}


def test_the_released_models_store_no_new_key():
    stored = {"name": "hky", "exchange_prior": [1.0] * 2, "frequency_prior": [1.0] * 4}
    assert settings.as_mapping(settings.model_settings("hky")) == stored


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("GTR+I+G4", {"model": "gtr", "rates": "invgamma", "rates.categories": 4}),
        ("lg+f+g", {"model": "lg", "model.frequencies": "empirical", "rates": "gamma"}),
        ("K2P+E", {"model": "k80", "rates": "equal"}),
        ("TN+FQ", {"model": "tn93", "model.frequencies": "equal"}),
        ("ORDERED+G", {"model": "ordered", "rates": "gamma"}),
        ("MK+ASC", {"model": "mk", "coding": "variable"}),
        ("a+b/my.dat+I", {"model": "paml", "model.file": "a+b/my.dat", "rates": "invariant"}),
    ],
)
def test_spellings(text, keys):
    assert spelled_keys(text) == keys


def test_every_candidate_can_be_built():
    for rows, name, count in (THREE, "auto", 11), (PROTEIN, "auto", 11), (PROTEIN, "mixed", 1):
        alignment = as_alignment(rows)
        ranked = candidates({"model": {"name": name}, "rates": "gamma"}, Layout.of(alignment))
        assert len({model_for(Analysis.of(config, alignment)).iqtree_name for config in ranked}) == count


def test_a_paml_file_is_kept_in_the_settings(tmp_path):
    file = tmp_path / "mine.dat"
    file.write_text(" ".join(map(str, published_matrix("wag"))) + "\nnotes", encoding="utf-8")
    tree, stored = "(a:0.1,b:0.2,c:0.3);", settings.model_settings({"name": "paml", "file": file})
    assert log_likelihood(PROTEIN, tree, str(file)) == log_likelihood(PROTEIN, tree, "wag")
    for text, message in ("1 2 x", "starts with 2 numbers"), ("0 " * 190 + "0.05 " * 20, "cut off"):
        file.write_text(text, encoding="utf-8")
        with pytest.raises(VbpinfError, match=message):
            build_model(PROTEIN, str(file))
    assert log_likelihood(PROTEIN, tree, stored) == log_likelihood(PROTEIN, tree, "wag")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "gtrr"}, "model=gtrr is not known. Choose from auto, binary, blosum62"),
        ({"model": "GTR+F+H4"}, r"has the part \+H4"),
        ({"model": "GTR+G+G8"}, "chooses its rates among sites twice"),
        ({"model": "HKY{2,1,3}"}, "needs 1 or 2 rates"),
        ({"model": "lg"}, "model=lg is for protein, but the data is DNA"),
        ({"model": "auto"}, "ranks models within a run"),
        ({"model": {"name": "gtr", "frequencies": "own"}}, "is not one of empirical, estimated, equal"),
        ({"model": "JC+I+ASC"}, "cannot go with coding=variable"),
        ({"coding": "variable"}, "No site of the alignment is variable"),
        ({"link": ["shape"]}, "link=shape is not known"),
        ({"link": ["alpha{1,2}"]}, "does not exist, or that has no alpha"),
        ({"model": None}, "model=None is not known"),
        ({"model": {"name": "hky", "exchange_prior": [1] * 6}}, "must be a list of 2 numbers"),
        ({"model": {"name": "gtr", "frequency_prior": [1, 1, 0, 1]}}, "Each entry of model.frequency_prior"),
        ({"rates": {"name": "equal", "categories": 4}}, "rates.categories does not apply to rates=equal"),
        ({"rates": {"name": "gamma", "categories": 2.5}}, "a whole number from 2 to 32"),
        (
            {"branch_prior": {"name": "exponential", "rate": float("nan")}},
            "branch_prior.rate must be a number",
        ),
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
