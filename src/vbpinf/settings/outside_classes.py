"""Classes that live outside the package. Only the user, never a run folder, has a module imported."""

import importlib
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.named_classes import is_at_hand, module_of
from vbpinf.reporting.tables import flatten

Folder = str | os.PathLike[str] | None


def import_classes(config: Mapping[str, Any], config_dir: Folder) -> None:
    """Import the module of each `_target_` in a configuration that the user has just given."""
    for key, target in flatten(config).items():
        if key.endswith("._target_"):
            import_module_of(target, config_dir)


def import_module_of(target: str | None, config_dir: Folder) -> None:
    """Import the module of a `_target_` that the user named. It may lie in the configuration folder."""
    if target is None or is_at_hand(target):
        return
    folders = [str(Path(config_dir).resolve())] if config_dir is not None else []
    sys.path.extend(folders)
    try:
        importlib.invalidate_caches()
        importlib.import_module(module_of(target))
    except (ImportError, ValueError, TypeError) as error:
        raise VbpinfError(
            f"The class {target} cannot be imported: {error}. "
            "Install its module, or put it in the folder given as --config-dir."
        ) from error
    finally:
        for folder in folders:
            sys.path.remove(folder)


def admit_stored_classes(
    config: Mapping[str, Any], trust: str | None, config_dir: Folder, training: bool = False
) -> None:
    """Refuse a stored `_target_` if using it would import code that the user has not named in `trust`.

    The parts of Q are all that a run needs, unless it is for more `training`.
    """
    for group in ("base", "flow", "topology", *("schedule", "anneal", "schedule.own_estimator") * training):
        if (target := flatten(config).get(f"{group}._target_")) in (trust or "").split(","):
            import_module_of(target, config_dir)
        elif target and not is_at_hand(target):
            raise VbpinfError(
                f"This run uses the class {target!r}, which is not part of vbpinf, and a folder never gets "
                "code imported by itself. If you trust that class, give its name as trust=, "
                "or in Python import its module first."
            )
