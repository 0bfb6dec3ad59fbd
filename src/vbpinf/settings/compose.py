"""From settings as a user gives them to Hydra's overrides, and to a plain, checked configuration.

`settings` maps dotted keys to values. A leading + allows a key that no file lists, and ~ deletes one. Hydra
composes the groups; each value is then tried by itself, so that a mistake is reported with its own key.
"""

import copy
import json
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from vbpinf.conf_files import CONF, shipped
from vbpinf.errors import VbpinfError
from vbpinf.model.spelling import spelled_keys
from vbpinf.reporting.tables import flatten
from vbpinf.settings.block_keys import block_keys
from vbpinf.settings.grammar import interpolates, literal, shielded
from vbpinf.settings.keys import set_key
from vbpinf.settings.loader import COMPOSITION_ERRORS, Folder, as_refusal, make_loader, own_hydra
from vbpinf.settings.mistakes import check_choice, in_known_case
from vbpinf.settings.plain import plain_config
from vbpinf.settings.schema import MERGING_FINDERS, MODEL_FINDERS, SCHEMAS, TEXT_KEYS

Settings = Mapping[str, Any]
_OPTIONAL_GROUPS = ("experiment", "estimator")


class Composer:
    """Composes the configurations of one command. The keywords are Hydra's flags of the same names."""

    def __init__(
        self,
        command: str,
        config_dir: Folder | None = None,
        *,
        config_name: str | None = None,
        config_path: Folder | None = None,
    ) -> None:
        self.command, self.config_name = command, config_name or command
        self.config_path, self.config_dir = config_path or CONF, config_dir or (config_path and CONF)
        self.loader = make_loader(self.config_path, self.config_dir)
        self._options: dict[str, list[str]] = {}
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._clock = OmegaConf.create()  # Its cache gives all jobs one ${now:...}.

    def options(self, group: str) -> list[str]:
        """The files of a group; none if it is not a group of this command."""
        if group not in self._options:
            is_ours = group in SCHEMAS[self.command].__dataclass_fields__ or group.startswith("hydra/")
            # The loader's own `get_group_options` copies the whole store of schemas at each call.
            sources = [source for source in self.loader.get_sources() if is_ours and source.is_group(group)]
            self._options[group] = sorted(
                {name for one in sources for name in one.list(group, ObjectType.CONFIG)}
            )
        return self._options[group]

    def compose(self, settings: Settings, alignment: Any = None) -> dict[str, Any]:
        """The configuration of one job. `alignment` is its data, if that is not in a file."""
        entries = self._expanded(self._over_block(settings, alignment))
        config = copy.deepcopy(self._groups_of(entries))
        for key, value in entries.items():
            if not self._shapes_composition(key):
                set_key(config, key, value)
        with own_hydra():
            HydraConfig.instance().set_config(config)
            OmegaConf.copy_cache(self._clock, config)
            plain = plain_config(self.command, config, config.hydra, {key.lstrip("+") for key in entries})
        OmegaConf.copy_cache(config, self._clock)
        return plain

    def overrides(self, settings: Settings, swept: Mapping[str, list[Any]] | None = None) -> list[str]:
        """The words from which Hydra composes the same. `swept` has the values of keys that have several."""
        swept = {key.lstrip("+"): values for key, values in (swept or {}).items()}
        has_one_block = not swept.keys() & {"alignment", "data", "model", "rates", "branch_prior"}
        entries = self._expanded(self._over_block(settings) if has_one_block else settings)
        words = [self._word(key, [value]) for key, value in entries.items() if key.lstrip("+") not in swept]
        words += [self._word(key, [self._value(key, v) for v in values]) for key, values in swept.items()]
        return [*self._quieting(), *words]

    def _word(self, key: str, values: list[Any]) -> str:
        if values == [None] and (key.startswith("~") or self.options(key)):
            return f"~{key.lstrip('~')}"
        if not self._shapes_composition(key):
            key = f"++{key.lstrip('+')}"
        return f"{key}={','.join(map(literal, values))}"

    def _shapes_composition(self, key: str) -> bool:
        """Whether the key shapes the composition, and is not just a value in its result."""
        return key.lstrip("+").startswith(("~", "hydra.", "hydra/")) or "@" in key or bool(self.options(key))

    def _expanded(self, settings: Settings) -> dict[str, Any]:
        """Each key and value as Hydra is to get it."""
        entries: dict[str, Any] = {}
        for key, value in self._spelt_out(settings).items():
            name = key.lstrip("+~")
            if key.startswith("~") and "none" in self.options(name):
                key, value = name, "none"
            elif self.options(name) and not key.startswith("~"):
                key = name
            if name not in _OPTIONAL_GROUPS or str(value).lower() != "none":
                entries[key] = self._value(key, value)
        for key, value in entries.items():
            for option in self._chosen(key, value):
                check_choice(key, option, self.options(key))
        return entries

    def _over_block(self, settings: Settings, alignment: Any = None) -> Settings:
        """Under mrbayes_block, with the block's keys for all that the settings leave unsaid."""
        typed = {key.lstrip("+"): value for key, value in self._spelt_out(settings).items()}
        files = self._groups_of(self._expanded(settings))
        if (keys := block_keys(typed, files, alignment)) is None:
            return settings
        return {**keys, **settings, "from_block": shielded(json.dumps(keys))}

    def _spelt_out(self, settings: Settings) -> Settings:
        """With the keys that a model such as GTR+I+G4 stands for."""
        model, options = settings.get("model"), self.options("model")
        if options and str(model).lower() in MODEL_FINDERS:
            return {**settings, "model": "auto"}
        if options and str(model).lower() in MERGING_FINDERS:
            return {"merge": True, **settings, "model": "auto"}
        if model is None or not options or in_known_case(str(model), options) in options:
            return settings
        keys = spelled_keys(str(model))
        for key in sorted(keys.keys() & settings.keys() - {"model"}):
            if str(settings[key]).lower() != str(keys[key]).lower():
                raise VbpinfError(
                    f"model={model} means {key}={keys[key]}, but {key}={settings[key]} is given."
                )
        return {**settings, **keys}

    def _chosen(self, key: str, value: Any) -> list[Any]:
        if not self.options(key) or value is None:
            return []
        return value if isinstance(value, list) else [value]

    def _value(self, key: str, value: Any) -> Any:
        name = key.lstrip("+")
        if options := self.options(name):
            if isinstance(value, list | tuple):
                return [in_known_case(str(item), options) for item in value]
            if value is None and name == "data":
                return None
            return in_known_case("none" if value is None else str(value), options)
        if name in TEXT_KEYS and not (name == "mrbayes_block" and isinstance(value, bool)):
            return value if name == "out" and interpolates(value) else shielded(value)
        is_whole = isinstance(value, float) and value.is_integer() and ".options." not in name
        return int(value) if is_whole else value  # steps=1e4

    def _groups_of(self, entries: Settings) -> DictConfig:
        """What the files give. It is shared with later calls."""
        structure = {key: value for key, value in entries.items() if self._shapes_composition(key)}
        words = [self._word(key, [value]) for key, value in structure.items()]
        return self._load([*self._quieting(), *words])

    def _quieting(self) -> list[str]:
        """A primary file that is not built on ours, such as a run's config.yaml, lacks our Hydra settings."""
        if (self.config_name, self.config_path) == (self.command, CONF):
            return []
        return [] if self._load([]).hydra.job.name == "vbpinf" else _quiet_words()

    def _load(self, words: Iterable[str]) -> DictConfig:
        if (key := tuple(words)) not in self._composed:
            try:
                with own_hydra():
                    self._composed[key] = self.loader.load_configuration(
                        self.config_name, list(key), RunMode.RUN
                    )
            except (*COMPOSITION_ERRORS, OSError, ValueError) as error:
                raise as_refusal(error) from error
        return self._composed[key]


@cache
def _quiet_words() -> list[str]:
    values = flatten({"hydra": shipped("quiet_hydra")["hydra"]})
    return ["hydra/sweeper=grid", *(f"{key}={literal(value)}" for key, value in values.items())]
