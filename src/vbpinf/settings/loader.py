"""A loader of Hydra's for our files and the user's, made without disturbing a Hydra program around it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import yaml
from hydra import initialize_config_dir
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.version import VersionBase
from omegaconf.errors import OmegaConfBaseException

from vbpinf.conf_files import CONF
from vbpinf.errors import VbpinfError
from vbpinf.settings.schema import GROUP_SCHEMAS, SCHEMAS

VERSION_BASE = "1.3"
COMPOSITION_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError)

Folder = str | os.PathLike[str]

_further_folder: ContextVar[Path | None] = ContextVar("further_folder", default=None)


class _FurtherFolder(SearchPathPlugin):
    """What `--config-dir` does on Hydra's command line, and its compose API lacks."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if folder := _further_folder.get():
            search_path.append("command-line", f"file://{folder}")


def make_loader(first: Folder = CONF, further: Folder | None = None) -> ConfigLoader:
    """It looks for a file in `first`, then in `further`."""
    for folder in filter(None, (first, further)):
        if not Path(folder).is_dir():
            raise VbpinfError(f"The configuration folder {folder} does not exist.")
    for name, schema in (SCHEMAS | GROUP_SCHEMAS).items():
        ConfigStore.instance().store(name=f"vbpinf_{name}", node=schema, provider="vbpinf")
    Plugins.instance().register(_FurtherFolder)
    token = _further_folder.set(Path(further).resolve() if further else None)
    try:
        with own_hydra(), initialize_config_dir(str(Path(first).resolve()), version_base=VERSION_BASE):
            return GlobalHydra.instance().config_loader()
    finally:
        _further_folder.reset(token)


@contextmanager
def own_hydra() -> Iterator[None]:
    """Set aside the state that Hydra keeps for the whole process, and put it back afterwards."""
    whole, current, base = GlobalHydra.instance(), HydraConfig.instance(), VersionBase.instance()
    held = whole.hydra, current.cfg, base.version_base, JobRuntime.instance().get("name")
    whole.clear()
    try:
        yield
    finally:
        whole.hydra, current.cfg, base.version_base, name = held
        GlobalHydra.set_instance(whole)
        JobRuntime.instance().set("name", name)


def as_refusal(error: BaseException) -> VbpinfError:
    """One of `COMPOSITION_ERRORS` as one line."""
    cause = f" ({first_line(error.__cause__)})" if error.__cause__ else ""
    said = " ".join(str(error).partition("Config search path:")[0].split())
    return VbpinfError(f"The configuration cannot be composed: {said}{cause}")


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]
