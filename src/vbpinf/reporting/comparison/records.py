"""Finding run folders, and reading their small text files."""

import csv
import json
import os
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import yaml

from vbpinf.errors import VbpinfError
from vbpinf.reporting.comparison import published
from vbpinf.reporting.gaps import GAP_COLUMNS
from vbpinf.reporting.sources import sources_of
from vbpinf.reporting.tables import CURVE_COLUMNS, Row, flatten, plain, read_rows

Roots = Path | str | Iterable[Path | str]
Content = TypeVar("Content")

MODEL_GROUPS = ("model.", "rates.", "branch_prior.")
MEASURES = {"elbo": "LB (K=1)", "bound_10": "LB (K=10)", "log_marginal_likelihood": "ML"}

_NUMBERS = [f"{measure}.{part}" for measure in MEASURES for part in ("mean", "sd")]
_NUMBERS += ["evidence.value", "evidence.standard_error"]
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Run:
    """A finished run. `settings` and `facts` are config.yaml and summary.json, with dotted keys."""

    name: str
    settings: Row
    facts: Row
    curves: list[Row]
    splits: dict[frozenset[str], float]
    gaps: list[Row]

    @property
    def alignment(self) -> str:
        return str(self.facts["input.checksum"])

    @property
    def model(self) -> Row:
        return {key: value for key, value in self.settings.items() if key.startswith(MODEL_GROUPS)}

    @property
    def has_published_model(self) -> bool:
        return all(self.settings.get(key) == value for key, value in published.MODEL.items())


@dataclass(frozen=True)
class DataSet:
    """The runs on one alignment. `benchmark` is its name in the paper, if it has one."""

    name: str
    benchmark: str | None
    runs: list[Run]


def read_runs(roots: Roots) -> tuple[list[DataSet], dict[str, str]]:
    """The finished runs under `roots`, by alignment, and why each other run folder was left out."""
    runs, problems = [], {}
    for name, folder in _name_folders(roots).items():
        try:
            runs.append(_read_run(name, folder))
        except VbpinfError as problem:
            problems[name] = str(problem)
    return _by_alignment(runs), problems


def group_by(runs: Iterable[Run], key: Callable[[Run], Hashable]) -> list[list[Run]]:
    groups: dict[Hashable, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return list(groups.values())


def _name_folders(roots: Roots) -> dict[str, Path]:
    """Each folder under the shortest name that tells it from the rest."""
    paths = [Path(root) for root in ([roots] if isinstance(roots, Path | str) else roots)]
    if missing := [path for path in paths if not path.is_dir()]:
        raise VbpinfError(f"{missing[0]} is not a folder.")
    folders = sorted({folder for path in paths for folder in _find_folders(path.resolve())})
    if not folders:
        raise VbpinfError(f"There is no run folder under {', '.join(map(str, paths))}.")
    shared = min(len(os.path.commonprefix([f.parts for f in folders])), *(len(f.parts) - 1 for f in folders))
    return {"/".join(folder.parts[shared:]): folder for folder in folders}


def _find_folders(root: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, files in os.walk(root, followlinks=True):
        real = Path(parent).resolve()
        # Hydra and W&B keep files called config.yaml too; and links may lead in a circle.
        folders[:] = [] if real in seen else [name for name in folders if name != "wandb" and name[0] != "."]
        seen.add(real)
        if "config.yaml" in files or "summary.json" in files:
            yield real


def _read_run(name: str, folder: Path) -> Run:
    if not (folder / "summary.json").exists():
        raise VbpinfError("Unfinished: it has no summary.json.")
    return Run(
        name=name,
        settings=_read(folder / "config.yaml", _settings),
        facts=_read(folder / "summary.json", _facts),
        curves=_read(folder / "metrics.csv", lambda path: _numeric_rows(path, CURVE_COLUMNS)),
        splits=_read(folder / "splits.tsv", _splits),
        gaps=_read(
            folder / "gaps.tsv", lambda path: _numeric_rows(path, GAP_COLUMNS) if path.exists() else []
        ),
    )


def _read(path: Path, parse: Callable[[Path], Content]) -> Content:
    try:
        return parse(path)
    except OSError as error:
        raise VbpinfError(f"Broken: cannot read {path.name} ({error.strerror}).") from error
    except (
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        RecursionError,
        csv.Error,
        yaml.YAMLError,
    ) as error:
        raise VbpinfError(f"Broken: {path.name} is damaged, or from another program or version.") from error


def _settings(path: Path) -> Row:
    return flatten(plain(yaml.load(path.read_text(encoding="utf-8"), _YAML_LOADER)))


def _facts(path: Path) -> Row:
    summary = plain(json.loads(path.read_text(encoding="utf-8")))
    facts = flatten(summary | {"sources": sources_of(summary)._asdict()})
    checked = {"input.checksum": str(facts["input.checksum"]), "warnings": list(facts["warnings"])}
    return facts | checked | _numbers(facts, _NUMBERS)


def _numeric_rows(path: Path, columns: Iterable[str]) -> list[Row]:
    return [_numbers(row, columns) for row in read_rows(path)]


def _numbers(row: Row, keys: Iterable[str]) -> Row:
    return {key: None if row[key] is None else float(row[key]) for key in keys}


def _splits(path: Path) -> dict[frozenset[str], float]:
    return {frozenset(json.loads(row["taxa"])): float(row["probability"]) for row in read_rows(path)}


def _by_alignment(runs: list[Run]) -> list[DataSet]:
    named: dict[str, DataSet] = {}
    for group in group_by(runs, lambda run: run.alignment):
        chosen = (run.settings.get("data") for run in group if not run.settings.get("alignment"))
        benchmark = next((data for data in chosen if data in published.DATA_SETS), None)
        name = benchmark.upper() if benchmark else str(group[0].facts.get("input.name", "alignment"))
        if name in named:
            name += f" ({group[0].alignment[:8]})"
        named[name] = DataSet(name, benchmark, group)
    return [named[name] for name in sorted(named)]
