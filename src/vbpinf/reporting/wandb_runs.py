"""Which W&B run a job writes to: the one that its folder already has online, or a new one in its group."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import wandb

from vbpinf.reporting.atomic import write_atomically
from vbpinf.reporting.tables import Row, flatten
from vbpinf.reporting.tracker import UPLOAD_SECONDS

DEFAULT_PROJECT = "vbpinf"
_NOTE = Path("wandb", "identity.json")
_LONGEST_LABEL = 64


def start_run(
    config: Row, folder: Path, run_folder: Path, name: str, group: str | None, tags: list[str], job: str
) -> tuple[wandb.Run, bool]:
    """Online for a user who is logged in, otherwise offline. Also says whether a server let them down."""
    earlier = _earlier(run_folder)
    group = earlier.get("group") or group or os.environ.get("WANDB_RUN_GROUP") or name
    new: Row = {
        "project": os.environ.get("WANDB_PROJECT", DEFAULT_PROJECT),
        "config": config,
        "name": name if job == "train" else f"{name}-{job}",
        "group": str(group)[:_LONGEST_LABEL],
        "tags": [tag[:_LONGEST_LABEL] for tag in tags if tag],
        "job_type": job,
    }
    address, failed = _address_to_resume(earlier, run_folder), False
    try:
        # With a pipe for its input, the client cannot prompt for a key: it raises.
        run = _resumed(folder, address) or _init(folder, **new)
    except wandb.Error as error:
        print(f"Recording offline: {error}", file=sys.stderr)
        failed = isinstance(error, wandb.errors.CommError)
        run = _init(folder, mode="offline", **new)
    if not run.resumed and not run.disabled:
        _restore_groups(run, config)
        if job == "train":
            note = {"group": new["group"], "folder": str(run_folder), "online": not run.offline}
            note |= {"id": run.id, "entity": run.entity, "project": run.project}
            write_atomically(run_folder / _NOTE, json.dumps(note, indent=1) + "\n")
    return run, failed


def _resumed(folder: Path, address: Row) -> wandb.Run | None:
    try:
        return _init(folder, resume="must", **address) if address else None
    except wandb.errors.UsageError:  # The run has been deleted since.
        return None


def _init(folder: Path, **arguments: Any) -> wandb.Run:
    # The client's own observations would describe this process, not the one that does the work.
    settings = wandb.Settings(
        console="off",
        symlink=False,
        disable_git=True,
        save_code=False,
        x_disable_meta=True,
        x_disable_stats=True,
        x_save_requirements=False,
        finish_timeout=float(os.environ.get("WANDB_FINISH_TIMEOUT", UPLOAD_SECONDS)),
        finish_timeout_raises=True,
    )
    return wandb.init(dir=folder, settings=settings, **arguments)


def _earlier(run_folder: Path) -> Row:
    try:
        return dict(json.loads((run_folder / _NOTE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _address_to_resume(earlier: Row, run_folder: Path) -> Row:
    """A copy of a folder, or someone else's, must not write to the original's run."""
    if not earlier.get("online") or earlier.get("folder") != str(run_folder):
        return {}
    settings = wandb.setup().settings
    if settings.mode != "online" or settings.sweep_id or settings.run_id not in (None, earlier.get("id")):
        return {}
    return {key: str(earlier.get(key)) for key in ("id", "entity", "project")}


def _restore_groups(run: wandb.Run, config: Row) -> None:
    """An agent locks each swept key: `flow=realnvp` hides the settings of `flow`. They get dotted keys."""
    hidden = {
        key: value
        for key, value in config.items()
        if isinstance(value, dict) and run.config.get(key) != value
    }
    if dotted := {key: value for key, value in flatten(hidden).items() if key not in run.config}:
        run.config.update(dotted)
