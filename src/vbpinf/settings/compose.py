"""From chosen groups and values to a plain, checked configuration.

Hydra composes the groups over the typed schema. The values are then set one at a time, so that a mistake is
reported with its own key, and paths never pass through Hydra's grammar or OmegaConf's interpolation.
"""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, ValueNode, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException, ValidationError

from vbpinf.errors import VbpinfError
from vbpinf.reporting.tables import flatten
from vbpinf.settings.checks import checked
from vbpinf.settings.mistakes import check_choice, suggestion
from vbpinf.settings.schema import CONF, GROUP_SCHEMAS, LIST_KEYS, PATH_KEYS, SCHEMAS

_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a word",
    list: "a list of numbers",
}
_NODE_TYPES = {
    "IntegerNode": int,
    "FloatNode": float,
    "BooleanNode": bool,
    "StringNode": str,
    "ListConfig": list,
}


class Composer:
    """Composes the configurations of one command. It leaves Hydra's global instance alone."""

    def __init__(self, command: str, config_dir: str | os.PathLike[str] | None = None) -> None:
        self.command = command
        for name, schema in {command: SCHEMAS[command], **GROUP_SCHEMAS}.items():
            ConfigStore.instance().store(name=f"vbpinf_{name}", node=schema, provider="vbpinf")
        search_path = create_config_search_path(f"file://{CONF}")
        if config_dir is not None:
            if not Path(config_dir).is_dir():
                raise VbpinfError(f"The configuration folder {config_dir} does not exist.")
            search_path.prepend("user", f"file://{Path(config_dir).resolve()}", SearchPathQuery("schema"))
        self.loader = ConfigLoaderImpl(search_path)
        self._composed: dict[tuple[str, ...], DictConfig] = {}

    def options(self, group: str) -> list[str]:
        """The files of a group; none if it is not a group of this command."""
        is_key = group in SCHEMAS[self.command].__dataclass_fields__
        is_group = (is_key or group.startswith("hydra/")) and self.loader.repository.group_exists(group)
        return self.loader.get_group_options(group) if is_group else []

    def compose(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """`settings` maps dotted keys to values. A leading + allows a flow option that its file lacks."""
        values = {key.lstrip("+"): value for key, value in settings.items()}
        groups = {key: values.pop(key) for key in list(values) if self.options(key)}
        config = self._with_groups(groups)
        for key, value in values.items():
            if not (key.startswith("flow.options.") and key not in settings):
                _check_key(config, key)
            if key not in PATH_KEYS + LIST_KEYS:
                _set(config, key, value)
        try:
            plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        except MissingMandatoryValue as error:
            raise VbpinfError(f"The chosen YAML file gives no {error.full_key}, which is needed.") from error
        except OmegaConfBaseException as error:
            raise VbpinfError(f"{error.full_key}: {_first_line(error)}") from error
        for key in values.keys() & {*PATH_KEYS, *LIST_KEYS}:
            group, _, name = key.rpartition(".")
            (plain[group] if group else plain)[name] = values[key]
        return checked(self.command, plain, given=values.keys())

    def load(self, overrides: Iterable[str]) -> DictConfig:
        """Hydra's own composition, with its `hydra` node."""
        try:
            return self.loader.load_configuration(self.command, list(overrides), RunMode.RUN)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError) as error:
            cause = f" ({_first_line(error.__cause__)})" if error.__cause__ else ""
            said = " ".join(str(error).partition("Config search path:")[0].split())
            raise VbpinfError(f"The configuration cannot be composed: {said}{cause}") from error

    def _with_groups(self, groups: dict[str, Any]) -> DictConfig:
        if groups.get("experiment", "") in (None, "none"):
            del groups["experiment"]
        groups = {group: "none" if option is None else str(option) for group, option in groups.items()}
        for group, option in groups.items():
            check_choice(group, option, self.options(group))
        overrides = tuple(f"{group}='{option}'" for group, option in sorted(groups.items()))
        if overrides not in self._composed:
            config = self.load(overrides)
            if "experiment" in config:
                config.experiment = groups.get("experiment")
            with open_dict(config):
                del config["hydra"]
            self._composed[overrides] = config
        return copy.deepcopy(self._composed[overrides])


def _check_key(config: DictConfig, key: str) -> None:
    content: Any = OmegaConf.to_container(config)
    known = [name for name in flatten(content) if not name.endswith(".name")]
    if key in known:
        return
    if key == "support.files":
        raise VbpinfError("support.files goes with support=trees. Add that to the command.")
    group = key.partition(".")[0]
    if isinstance(content.get(group), dict):
        chosen = f" with {group}={content[group]['name']}" if "name" in content[group] else ""
        if inside := [name for name in known if name.startswith(f"{group}.")]:
            raise VbpinfError(f"There is no key {key}{chosen}.{suggestion(key, inside, 'keys')}")
        raise VbpinfError(f"There is no key {key}{chosen}, which has no settings.")
    raise VbpinfError(f"There is no key {key}.{suggestion(key, content, 'keys')}")


def _set(config: DictConfig, key: str, value: Any) -> None:
    """The schema types a key. One that only a YAML file gives takes the type of its default."""
    parent, _, name = key.rpartition(".")
    group = OmegaConf.select(config, parent) if parent else config
    node = group._get_node(name, validate_access=False) if group is not None else None
    typed = _NODE_TYPES.get(type(node).__name__)
    kind = typed or (type(node._value()) if isinstance(node, ValueNode) else None)
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)  # steps=1e4
    try:
        if (
            not typed
            and kind in (int, float, bool)
            and type(value) not in (kind, int if kind is float else kind)
        ):
            raise ValidationError
        OmegaConf.update(config, key, value, merge=False, force_add=True)
    except OmegaConfBaseException as error:
        raise VbpinfError(f"{key} must be {_KINDS.get(kind, 'a plain value')}, not {value!r}.") from error  # type: ignore[arg-type]


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]
