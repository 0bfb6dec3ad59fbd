"""Flows whose class lives outside the package. Only the user, never a run folder, has a module imported."""

import importlib
import os
import sys
from pathlib import Path

from vbpinf.errors import VbpinfError


def import_flow_module(target: str | None, config_dir: str | os.PathLike[str] | None) -> None:
    """Import the module of a `_target_` that the user named. It may lie in the configuration folder."""
    if target is None or _is_at_hand(target):
        return
    folders = [str(Path(config_dir).resolve())] if config_dir is not None else []
    sys.path.extend(folders)
    try:
        importlib.invalidate_caches()
        importlib.import_module(_module_of(target))
    except (ImportError, ValueError, TypeError) as error:
        raise VbpinfError(
            f"The flow {target} cannot be imported: {error}. "
            "Install its module, or put it in the folder given as --config-dir."
        ) from error
    finally:
        for folder in folders:
            sys.path.remove(folder)


def admit_stored_flow(
    target: str | None, trust: str | None, config_dir: str | os.PathLike[str] | None
) -> None:
    """Refuse the `_target_` of a run folder if using it would import code that the user has not named."""
    if target == trust:
        import_flow_module(target, config_dir)
    elif target and not _is_at_hand(target):
        raise VbpinfError(
            f"This run uses the flow {target!r}, which is not part of vbpinf, and a folder never gets code "
            "imported by itself. If you trust that class, give its name as trust=, "
            "or in Python import its module first."
        )


def _module_of(target: str) -> str:
    return target.rpartition(".")[0]


def _is_at_hand(target: str) -> bool:
    return _module_of(target) in sys.modules or target.startswith("vbpinf.variational.flows.")
