"""From the configuration that Hydra composed to the plain, checked one that a run takes and stores."""

import json
import os
import re
from collections.abc import Collection, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from vbpinf.conf_files import shipped, shipped_options
from vbpinf.errors import VbpinfError
from vbpinf.settings.block_keys import BUILT_IN, over_block
from vbpinf.settings.checks import PARTITION_WORDS, checked, partitions_choice
from vbpinf.settings.grammar import shielded
from vbpinf.settings.loader import first_line
from vbpinf.settings.mistakes import check_choice
from vbpinf.settings.schema import FOLLOW_THE_SCHEDULES_NAME, RECORDED_KEYS, SCHEMAS
from vbpinf.settings.typed_text import switch_or_path, with_home

_KEYS_ABOUT_DATA = (
    *("partitions", "constraints", "datatype", "coding", "link", "mrbayes_block", "dates", "date_format"),
    *("calibrations", "vcf_reference", "constant_sites", "exclude_taxa", "exclude_sites"),
)
_SAYING_NOTHING = ("none", "null", "auto", "false")
_DATA_KEYS = ("alignment", "reference", "partitions", "dates", "calibrations")
# Groups whose default gives way to what the alignment, a file of its partitions or a folder calls for.
_YIELDING_GROUPS = ("model", "rates", "topology")


def plain_config(command: str, config: DictConfig, hydra: Any, given: Collection[str]) -> dict[str, Any]:
    """`hydra` is Hydra's own node, and `given` the keys that were typed."""
    choices = hydra.runtime.choices
    try:
        job = _on_schema(command, config)
        if command == "train":
            _complete_schedule(job.schedule)
        out, job.out = _unresolved(job, "out"), None
        plain: Any = OmegaConf.to_container(job, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise VbpinfError(f"The chosen YAML file gives no {error.full_key}, which is needed.") from error
    except OmegaConfBaseException as error:
        raise VbpinfError(f"{error.full_key}: {first_line(error)}") from error
    if command == "train":
        plain["experiment"] = choices.get("experiment") or plain["experiment"]
        # A file that names a class may leave out its name.
        for group in ("schedule", "anneal", "topology", "base"):
            if plain[group]["_target_"] and plain[group]["name"] in shipped_options(group):
                plain[group]["name"] = choices.get(group) or plain[group]["name"]
        _take_estimator(plain, choices.get("estimator"), given)
        _take_data(plain, choices.get("data"), given)
        plain["from_block"] = json.loads(config.from_block) if "from_block" in given else {}
        plain["over_block"] = over_block(set(given) - plain["from_block"].keys()) * ("from_block" in given)
        if switch_or_path(plain["mrbayes_block"]) and "from_block" not in given:
            raise VbpinfError(
                "With mrbayes_block=true, only our own sweepers can vary the data or the model."
            )
        plain["defaulted"] = [
            group
            for group in _YIELDING_GROUPS
            if group not in given and {group: choices.get(group)} in shipped("train")["defaults"]
        ]
    checked(command, plain, given)
    if out == "":
        raise VbpinfError("out= needs one path.")
    plain["out"] = out and with_home(filled_in(out, plain, config, hydra))
    return plain


def filled_in(template: str, plain: Mapping[str, Any], config: DictConfig, hydra: Any) -> str:
    """A folder's name, with `${key}` taken from the settled configuration. `${flow}` is the flow's name."""
    if "${" not in template:
        return template
    names = {
        key: value["name"] for key, value in plain.items() if isinstance(value, dict) and "name" in value
    }
    data = hydra.runtime.choices.get("data") if plain.get("data") is None else plain["data"]
    names |= {"data": data, "data.name": data, "hydra.job.num": _unresolved(hydra.job, "num")}
    named = re.sub(r"(?<!\\)\$\{([\w.]+)\}", lambda found: str(names.get(found[1], found[0])), template)
    try:
        scope = OmegaConf.create(_all_shielded(plain) | {"out": named})
        OmegaConf.copy_cache(config, scope)
        text = str(scope.out)
    except OmegaConfBaseException as error:
        raise VbpinfError(f"out={template} cannot be filled in: {first_line(error)}") from error
    OmegaConf.copy_cache(scope, config)
    return text


def _on_schema(command: str, config: DictConfig) -> Any:
    """A key that was deleted, or that a primary file of the user's own lacks, takes its default."""
    job = OmegaConf.masked_copy(config, [str(key) for key in config if key not in ("hydra", *RECORDED_KEYS)])
    return OmegaConf.merge(OmegaConf.structured(SCHEMAS[command]), job)


def _unresolved(config: DictConfig, key: str) -> Any:
    content: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, [key]))
    return content[key]


def _all_shielded(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _all_shielded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_all_shielded(item) for item in value]
    return shielded(value) if isinstance(value, str) else value


def _complete_schedule(schedule: DictConfig) -> None:
    usual = shipped(f"schedule/{schedule.name if schedule.name in shipped_options('schedule') else 'fast'}")
    for key in FOLLOW_THE_SCHEDULES_NAME:
        if OmegaConf.is_missing(schedule, key):
            schedule[key] = usual[key]


def _take_estimator(config: dict[str, Any], choice: str | None, given: Collection[str]) -> None:
    """`estimator` becomes a name, and the class that its file gives goes to the schedule."""
    content = config["estimator"]
    if isinstance(content, dict):
        config["estimator"] = content.get("name", choice)
        if content.get("_target_") and "schedule.estimator" not in given:
            own = {"_target_": content["_target_"], "options": content.get("options", {})}
            config["schedule"]["own_estimator"] = own
    elif choice and "estimator" in given:  # An experiment gave the name as a plain key, hiding the group.
        config["estimator"] = choice


def _refuse_the_example(config: dict[str, Any], given: Collection[str]) -> None:
    """Whoever describes data has data of their own in mind."""
    for key in _KEYS_ABOUT_DATA:
        if key in given and config.get(key) and str(config[key]).lower() not in _SAYING_NOTHING:
            raise VbpinfError(
                f"{key}= describes an alignment, and none is named. Give its file, as in `vbpinf train FILE "
                f"{key}=...`, or add data=example for the shipped example."
            )


def _take_data(config: dict[str, Any], choice: str | None, given: Collection[str]) -> None:
    """Move what the data set's file gives to the plain keys. `data` keeps only a built-in set's name."""
    content, config["data"] = config["data"], None
    folder = config["partitions"] if str(config["partitions"]).lower() not in PARTITION_WORDS else ""
    if config["alignment"] is None and "data" not in given and os.path.isdir(with_home(folder)):  # noqa: PTH112
        config["alignment"], config["partitions"] = folder, None  # As in IQ-TREE's -p genes/.
    if config["alignment"] is not None or content is None:
        return
    if isinstance(content, str):  # An experiment may give the name as a plain key, which hides the group.
        name = choice if choice and "data" in given else content
        check_choice("data", name, shipped_options("data"))
        content = shipped(f"data/{name}")
    elif choice == "example" and "data" not in given:
        from vbpinf.data.partitions.sources import names_alignments

        if "partitions" in given and names_alignments(partitions_choice(config["partitions"])):
            return
        _refuse_the_example(config, given)
    for key in content.keys() - {*_DATA_KEYS, "name"}:
        raise VbpinfError(f"data/{choice}.yaml gives {key}. A data set has {', '.join(_DATA_KEYS)}.")
    if not content.get("alignment"):
        raise VbpinfError(f"data/{choice}.yaml gives no alignment, which is needed.")
    for key in _DATA_KEYS:
        if config[key] is None and key not in given:
            config[key] = content.get(key)
    if (source := str(config["alignment"])).startswith(BUILT_IN):
        config["data"], config["alignment"] = source.removeprefix(BUILT_IN), None
        check_choice("data", config["data"], shipped_options("data"))
