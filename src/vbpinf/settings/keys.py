"""Sets one key of a composed configuration, or says in plain words why it cannot be set."""

from typing import Any

from omegaconf import (
    BooleanNode,
    DictConfig,
    FloatNode,
    IntegerNode,
    ListConfig,
    OmegaConf,
    StringNode,
    ValueNode,
)
from omegaconf.errors import OmegaConfBaseException, ValidationError

from vbpinf.errors import VbpinfError
from vbpinf.reporting.tables import flatten
from vbpinf.settings.mistakes import key_suggestion
from vbpinf.settings.schema import LIGHTNING_GROUPS, PATH_KEYS, RECORDED_KEYS, TEXT_KEYS

_KINDS: dict[Any, str] = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a word",
    list: "a list of numbers",
}
_NODE_TYPES: dict[type, type] = {
    IntegerNode: int,
    FloatNode: float,
    BooleanNode: bool,
    StringNode: str,
    ListConfig: list,
}


def set_key(config: DictConfig, key: str, value: Any) -> None:
    """A leading + allows an option of a class that its file does not list."""
    name = key.lstrip("+")
    is_open = name.partition(".")[0] in LIGHTNING_GROUPS or (name != key and ".options." in name)
    if not is_open and name not in RECORDED_KEYS:
        _check_known(config, name)
    if name in PATH_KEYS and isinstance(value, list) and not (name == "alignment" and value[1:]):
        if len(value) != 1:
            raise VbpinfError(f"{name}= needs one path.")
        (value,) = value
    if is_open or name in TEXT_KEYS + RECORDED_KEYS:
        OmegaConf.update(config, name, value, force_add=True)
    else:
        _set_typed(config, name, value)


def _check_known(config: DictConfig, key: str) -> None:
    group = key.partition(".")[0]
    groups = [str(name) for name in config if name not in ("hydra", *RECORDED_KEYS)]
    if group not in groups:
        whole: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, groups))
        dotted = [name for name in flatten(whole) if not name.endswith(".name")]
        raise VbpinfError(f"There is no key {key}.{key_suggestion(group, groups, dotted)}")
    content: Any = OmegaConf.to_container(OmegaConf.masked_copy(config, [group]))
    known = [name for name in flatten(content) if not name.endswith(".name")]
    if key in known:
        return
    if key == "support.files":
        raise VbpinfError("support.files goes with support=trees. Add that to the command.")
    if not isinstance(content[group], dict):
        raise VbpinfError(f"There is no key {key}.{key_suggestion(group, groups)}")
    chosen = f" with {group}={content[group]['name']}" if "name" in content[group] else ""
    if known:
        raise VbpinfError(f"There is no key {key}{chosen}.{key_suggestion(key, known)}")
    raise VbpinfError(f"There is no key {key}{chosen}, which has no settings.")


def _set_typed(config: DictConfig, key: str, value: Any) -> None:
    """The schema types a key. One that only a YAML file gives takes the type of its default."""
    parent, _, name = key.rpartition(".")
    node = (OmegaConf.select(config, parent) if parent else config)._get_node(name)
    typed = _NODE_TYPES.get(type(node))
    kind = typed or (type(node._value()) if isinstance(node, ValueNode) else None)
    if kind is int and isinstance(value, float) and value.is_integer():
        value = int(value)
    fits = type(value) in (kind, int if kind is float else kind) or "${" in str(value)
    try:
        if not typed and kind in (int, float, bool) and not fits:
            raise ValidationError
        OmegaConf.update(config, key, value, merge=False, force_add=True)
    except OmegaConfBaseException as error:
        raise VbpinfError(f"{key} must be {_KINDS.get(kind, 'a plain value')}, not {value!r}.") from error
