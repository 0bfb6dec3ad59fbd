"""Finding run folders, and reading their small text files."""

import csv
import hashlib
import json
import os
import textwrap
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import yaml

from vbpinf.analysis.earlier_summaries import upgraded_summary
from vbpinf.errors import VbpinfError
from vbpinf.reporting.comparison import published
from vbpinf.reporting.gaps import GAP_COLUMNS
from vbpinf.reporting.tables import CURVE_COLUMNS, Row, flatten, plain, read_rows

Roots = Path | str | Iterable[Path | str]
Content = TypeVar("Content")
Taxa = frozenset[str]
# Each split's probability and standard error.
Splits = dict[Taxa, tuple[float, float]]
ABSENT = 0.0, 0.0

MODEL_GROUPS = ("model.", "rates.", "branch_prior.")
# What else sets the model, where it is not empty.
MODEL_KEYS = ("partitions", "link", "coding", "constraints", "mrbayes_block", "merge")
# The second is a digest, for constraints that a block or an outgroup sets, or a file that has changed.
CONSTRAINT_KEYS = ("constraints", "constraint_set")
# What sets a dated run's model too.
TIME_GROUPS = ("clock.", "tree_prior.")
TIME_KEYS = ("dates", "date_format", "calibrations")
MEASURES = {"elbo": "LB (K=1)", "bound_10": "LB (K=10)", "log_marginal_likelihood": "ML"}

_NUMBERS = [f"{measure}.{part}" for measure in MEASURES for part in ("mean", "sd")]
_NUMBERS += ["evidence.value", "evidence.standard_error"]
_OPTIONAL_NUMBERS = ["draws", "largest_split_error", "seconds.train", "input.sites"]
_OPTIONAL_NUMBERS += ["likelihood_evaluations.train", "likelihood_evaluations.total"]
_OPTIONAL_NUMBERS += ["log_constraint_prior.value", "log_constraint_prior.standard_error"]
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Run:
    """A finished run. `settings` and `facts` are config.yaml and summary.json, with dotted keys.

    Only a dated run has `clades`.
    """

    name: str
    folder: Path
    settings: Row
    facts: Row
    curves: list[Row]
    splits: Splits
    gaps: list[Row]
    clades: Splits

    @property
    def alignment(self) -> str:
        return str(self.facts["input.checksum"])

    @property
    def source(self) -> str:
        """The alignment as it was read, before any taxon was excluded."""
        return str(self.facts.get("input.source_checksum") or self.alignment)

    @property
    def constraints(self) -> str:
        """The same for runs under the same constraints, and empty without any."""
        if "input.constrained" in self.facts:
            held = [
                json.dumps(one) for one in self.facts["input.constrained"] if one["kind"] != "calibration"
            ]
            return hashlib.sha256("".join(held).encode()).hexdigest()[:8] if held else ""
        return str(self.settings.get("constraints") or self.facts.get("input.constraints") or "")

    @property
    def constraint_prior(self) -> tuple[float, float] | None:
        """The log of their prior probability, and its standard error. Older runs did not record it."""
        value, error = (self.facts[f"log_constraint_prior.{key}"] for key in ("value", "standard_error"))
        return (value, error or 0.0) if value is not None else None if self.constraints else (0.0, 0.0)

    @property
    def conditions(self) -> str:
        """Runs that leave out other sites, or condition on another coding, have other data to explain."""
        partitions = self.facts["model.partitions"]
        sites = sum(part["sites"] for part in partitions) or self.facts["input.sites"] or 0
        codings = sorted({f"coding={part['coding']}" for part in partitions if part["coding"] != "all"})
        without = [f"without {ranges}"] if (ranges := self.facts.get("input.excluded.sites")) else []
        prior_only = ["prior only"] * bool(self.facts.get("prior_only"))
        return ", ".join([f"{sites:,.0f} sites", *without, *codings, *prior_only])

    @property
    def evidence(self) -> tuple[float, float] | None:
        """Its value and standard error, if it can be trusted."""
        value, error = self.facts["evidence.value"], self.facts["evidence.standard_error"]
        return None if value is None or error is None else (value, error)

    @property
    def model(self) -> Row:
        """The model's settings. Where they leave the choice to the data, what was chosen."""
        model = {
            key: value
            for key, value in self.settings.items()
            if (key.startswith(MODEL_GROUPS) and value is not None) or (key in MODEL_KEYS and value)
        }
        partitions = self.facts["model.partitions"]
        untyped = "model" in (self.settings.get("defaulted") or ()) or model.get("model.name") == "default"
        if partitions and (untyped or model.get("model.name") == "auto"):
            chosen = "model" if untyped else "spelling"
            model["model.name"] = "/".join(dict.fromkeys(part[chosen] for part in partitions))
        if self.settings.get("model.name") == "auto" and partitions[1:]:
            model["scheme"] = " ".join(f"{part['sites']}:{part['spelling']}" for part in partitions)
        if self.constraints:
            model["constraint_set"] = self.constraints
        if "dated.clock.name" in self.facts:
            model = {key: value for key, value in model.items() if not key.startswith("branch_prior.")}
            used = {key.removeprefix("dated."): value for key, value in self.facts.items()}
            model |= {key: value for key, value in used.items() if key.startswith(TIME_GROUPS)}
            model |= {key: self.settings.get(key) for key in TIME_KEYS}
        return model

    @property
    def has_published_model(self) -> bool:
        model = self.model
        return (
            all(model.get(key) == value for key, value in published.MODEL.items())
            and not model.keys() & MODEL_KEYS
        )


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
    folders = sorted({folder.resolve() for folder in run_folders(paths)})
    shared = min(len(os.path.commonprefix([f.parts for f in folders])), *(len(f.parts) - 1 for f in folders))
    return {"/".join(folder.parts[shared:]): folder for folder in folders}


def run_folders(roots: list[Path]) -> list[Path]:
    """Finished or not. One that lies under two roots is listed twice."""
    if missing := [root for root in roots if not root.is_dir()]:
        raise VbpinfError(f"{missing[0]} is not a folder.")
    if not (folders := [folder for root in roots for folder in sorted(_find_folders(root))]):
        raise VbpinfError(f"There is no run folder under {', '.join(map(str, roots))}.")
    return folders


def _find_folders(root: Path) -> Iterator[Path]:
    seen = set()
    for parent, folders, files in os.walk(root, followlinks=True):
        real = Path(parent).resolve()
        # Hydra and W&B keep files called config.yaml too; and links may lead in a circle.
        folders[:] = [] if real in seen else [name for name in folders if name != "wandb" and name[0] != "."]
        seen.add(real)
        if "config.yaml" in files or "summary.json" in files:
            folders[:] = [name for name in folders if name != "provisional"]
            yield Path(parent)


def _read_run(name: str, folder: Path) -> Run:
    if not (folder / "summary.json").exists():
        so_far = " Its results so far are in provisional/." if (folder / "provisional").is_dir() else ""
        raise VbpinfError(f"Unfinished: it has no summary.json.{so_far}")
    return Run(
        name=name,
        folder=folder,
        settings=_read(folder / "config.yaml", _settings),
        facts=_read(folder / "summary.json", _facts),
        curves=_read(folder / "metrics.csv", _curves),
        splits=_read(folder / "splits.tsv", _splits),
        gaps=_read(folder / "gaps.tsv", _gaps),
        clades=_read(folder / "clades.tsv", lambda path: _splits(path) if path.exists() else {}),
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
    facts = flatten(upgraded_summary(plain(json.loads(path.read_text(encoding="utf-8")))))
    checked: Row = {"input.checksum": str(facts["input.checksum"]), "warnings": list(facts["warnings"])}
    checked["model.partitions"] = [
        {
            "sites": int(part["sites"]),
            **{key: str(part[key]) for key in ("model", "rates", "coding", "spelling")},
        }
        for part in facts.get("model.partitions") or ()
    ]
    return (
        facts | checked | _numbers(dict.fromkeys(_OPTIONAL_NUMBERS) | facts, [*_NUMBERS, *_OPTIONAL_NUMBERS])
    )


def _curves(path: Path) -> list[Row]:
    return [_numbers({"refit_draws": None} | row, (*CURVE_COLUMNS, "refit_draws")) for row in read_rows(path)]


def _gaps(path: Path) -> list[Row]:
    return [_numbers(row, GAP_COLUMNS) for row in read_rows(path)] if path.exists() else []


def _numbers(row: Row, keys: Iterable[str]) -> Row:
    return {key: None if row[key] is None else float(row[key]) for key in keys}


def _splits(path: Path) -> Splits:
    return {
        frozenset(map(str, json.loads(row["taxa"]))): (
            float(row["probability"]),
            float(row["standard_error"] or 0),
        )
        for row in read_rows(path)
    }


def _by_alignment(runs: list[Run]) -> list[DataSet]:
    named: dict[str, DataSet] = {}
    # A whole alignment gets the plain name.
    runs = sorted(
        runs, key=lambda run: any(run.facts.get(f"input.excluded.{key}") for key in ("taxa", "sites"))
    )
    for group in group_by(runs, lambda run: (run.alignment, run.conditions)):
        chosen = (run.settings.get("data") for run in group if not run.settings.get("alignment"))
        benchmark = next((data for data in chosen if data in published.DATA_SETS), None)
        name = benchmark.upper() if benchmark else str(group[0].facts.get("input.name", "alignment"))
        if name in named:
            name += f" ({textwrap.shorten(_difference(group[0], named[name].runs[0]), 80)})"
        while name in named:
            name += "'"
        named[name] = DataSet(name, benchmark, group)
    return [named[name] for name in sorted(named)]


def _difference(run: Run, namesake: Run) -> str:
    if run.alignment == namesake.alignment:
        return run.conditions
    if run.source == namesake.source:
        return f"without {', '.join(map(str, run.facts.get('input.excluded.taxa') or ['a taxon']))}"
    return run.alignment[:8]
