import pytest
from composing import COMPOSER
from hydra import compose, initialize_config_dir

from vbpinf.errors import VbpinfError
from vbpinf.settings.compose import Composer


@pytest.fixture(scope="module")
def train():
    return COMPOSER.compose


def test_defaults(train):
    config = train({})
    chosen = [
        config[group]["name"] for group in ("flow", "schedule", "support", "model", "rates", "branch_prior")
    ]
    assert chosen == ["copula", "fast", "search", "jc69", "equal", "exponential"]
    assert (config["data"], config["seed"], config["refine"], config["backend"]) == (
        "example",
        0,
        "auto",
        "numba",
    )


def test_the_paper_experiment_sets_four_choices_and_each_gives_way(train):
    def choices(config):
        return [config[group]["name"] for group in ("schedule", "anneal", "support")] + [config["refine"]]

    assert choices(train({"experiment": "paper"})) == ["paper", "linear", "ufboot", "false"]
    mine = {"schedule": "fast", "anneal": "none", "support": "trees", "support.files": "t", "refine": True}
    assert choices(train({"experiment": "paper"} | mine)) == ["fast", "none", "trees", "true"]


def test_short_keys_and_their_groups_agree(train):
    config = train({"flow": "realnvp", "layers": 3, "steps": 1e3, "schedule.estimator": "vimco"})
    assert (config["flow"]["layers"], config["schedule"]["steps"], config["estimator"]) == (3, 1000, "vimco")
    assert type(config["steps"]) is int
    assert train({"flow": "realnvp"})["layers"] == 10


def test_one_composition_leaves_no_trace_in_the_next(train):
    train({"seed": 5, "anneal.start": 0.5})
    assert (train({})["seed"], train({})["anneal"]["start"]) == (0, None)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"lyers": 3}, "Did you mean layers.*Valid keys: alignment, data"),
        ({"+lyers": 3}, "Did you mean layers"),
        ({"sampling.tres": 3}, "Did you mean sampling.trees"),
        ({"flow": "realnp"}, "Valid values: copula, planar, psp, realnvp"),
        ({"data": "ds01"}, "Did you mean ds1"),
        ({"estimator": "reinforce"}, "rws, vimco"),
        ({"refine": "maybe"}, "auto, true, false"),
        ({"device": "gpu"}, "cpu, cuda, cuda:N"),
        ({"layers": "abc"}, "layers must be a whole number"),
        ({"layers": 2.5}, "layers must be a whole number"),
        ({"flow": "psp", "layers": 4}, "has no layers"),
        ({"flow": "realnvp", "flow.options.hidden": "x"}, "must be a whole number"),
        ({"support.effort": "much"}, "must be a number"),
        ({"schedule.topology_step_size": float("nan")}, "finite"),
        ({"schedule.length_step_size": 0}, "above 0"),
        ({"schedule.name": "paper"}, "no key"),
        ({"steps": 0}, "at least 1"),
        ({"particles": 1}, "at least 2"),
        ({"seed": None}, "whole number"),
        ({"rates.categories": 3}, "does not apply"),
        ({"support": "trees"}, "needs support.files"),
        ({"support.files": "t"}, "support=trees"),
        ({"out": ""}, "needs one path"),
        ({"backend": "triton"}, "Add device=cuda"),
        ({"backend": "jax"}, "Valid values: auto, numba, torch"),
        ({"tracker": "wanbd"}, "Did you mean wandb"),
        ({"support": "ufboot", "support.replicates": 10}, "replicates must be at least 1000"),
        ({"support": "ufboot", "support.runs": 0}, "runs must be at least 1"),
    ],
)
def test_a_mistake_is_named_with_what_is_valid(train, settings, said):
    with pytest.raises(VbpinfError, match=said):
        train(settings)


def test_a_flow_file_must_name_its_class(tmp_path):
    (tmp_path / "flow").mkdir()
    (tmp_path / "flow" / "mine.yaml").write_text("name: mine\n")
    (tmp_path / "flow" / "torn.yaml").write_text("name: [torn\n")
    composer = Composer("train", tmp_path)
    with pytest.raises(VbpinfError, match="gives no flow._target_"):
        composer.compose({"flow": "mine"})
    with pytest.raises(VbpinfError, match="torn.yaml"):
        composer.compose({"flow": "torn"})


def test_composing_inside_another_hydra_program_does_not_disturb_it(tmp_path):
    (tmp_path / "theirs.yaml").write_text("answer: 42\n")
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert Composer("train").compose({"seed": 3})["seed"] == 3
        assert compose("theirs").answer == 42


def test_a_model_in_iqtrees_spelling_sets_its_keys(train):
    assert train({"model": "gtr+i+G8"}) == train({"model": "gtr", "rates": "invgamma", "rates.categories": 8})
    with pytest.raises(VbpinfError, match="means rates=gamma, but rates=equal"):
        train({"model": "HKY+G", "rates": "equal"})


def test_values_match_in_any_letter_case(train):
    keys = {
        "data": "ds1",
        "model": "hky",
        "backend": "torch",
        "partitions": "codon",
        "link": "alpha{2,3},rate",
    }
    assert train({key: value.upper() for key, value in keys.items()}) == train(keys)


@pytest.mark.parametrize("key", ["ngen", "bootstrap", "alpha", "nchains", "tree", "sampling.rate", "mode_"])
def test_only_a_related_key_is_guessed(key):
    with pytest.raises(VbpinfError, match="There is no key") as refusal:
        COMPOSER.compose({key: 1})
    guess = {"mode_": "model", "tree": "tree_prior", "alpha": "rates.alpha"}.get(key)
    assert "Did you mean" not in str(refusal.value) or f"Did you mean {guess}?" in str(refusal.value)


def test_a_key_without_its_group_is_pointed_to_it():
    with pytest.raises(VbpinfError, match=r"Did you mean sampling\.draws"):
        COMPOSER.compose({"draws": 1000})


@pytest.mark.parametrize("keys", [{"partitions": "codon"}, {"constraints": "t.nwk"}, {"coding": "variable"}])
def test_a_key_about_data_runs_the_example_only_on_request(keys):
    with pytest.raises(VbpinfError, match="none is named.*data=example"):
        COMPOSER.compose(keys)
    assert COMPOSER.compose(keys | {"data": "example"})["data"] == "example"


def test_iqtrees_model_finder_is_auto():
    assert COMPOSER.compose({"model": "MFP"}) == COMPOSER.compose({"model": "auto"})
