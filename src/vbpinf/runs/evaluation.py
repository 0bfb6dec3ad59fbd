"""More samples from a finished run, or a stepping-stone estimate, and where they are kept."""

import dataclasses
import itertools
import json
import time
from pathlib import Path
from typing import Any

from vbpinf.analysis.results import Results
from vbpinf.analysis.settings import Sampling
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.progress import Progress
from vbpinf.reporting.sources import TEMPERED_PATH, with_evidence
from vbpinf.resolving.groups import outgroup_names
from vbpinf.runs.finished import FinishedRun, open_run
from vbpinf.runs.later_tracking import track_later
from vbpinf.runs.pooling import disagreements, with_evaluation
from vbpinf.runs.provenance import described
from vbpinf.runs.rooting import refuse_new_root
from vbpinf.runs.styling import current_style
from vbpinf.settings.machine import for_this_machine

_SAMPLING_KEYS = ("draws", "trees", "split_error", "evidence_error", "max_draws", "max_sweeps")
_ABOUT_EVIDENCE = "marginal likelihood"


def evaluate_folder(
    settings: dict[str, Any], progress: Progress, config_dir: str | None
) -> tuple[dict, Path]:
    """Carry out `vbpinf evaluate`. Returns its summary, with the run's as `pooled`, and its folder."""
    folder, out = RunFolder(settings["run"]), settings["out"] and Path(settings["out"])
    for_this_machine(settings)
    outgroup = outgroup_names(settings["outgroup"], folder.record().taxa)
    if outgroup:
        refuse_new_root(folder.read_summary())
    if out and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise VbpinfError(
            f"{out} exists and is not an empty folder. Nothing was changed. Choose another out=."
        )
    current_style(folder)  # A damaged one is refused before the work.
    run = open_run(folder.path, settings["trust"], config_dir)
    outgroup = outgroup or run.outgroup
    if out:
        results = evaluate(run, settings, progress, len(folder.read_summary().get("evaluations", ())))
        _write(out, run, results, settings["method"], outgroup)
        track_later("evaluate", settings, folder, results.summary)
        return results.summary, out
    with folder.locked():
        summary = folder.read_summary()
        results = evaluate(run, settings, progress, len(summary.get("evaluations", ())))
        out = _next_folder(folder.path / "evaluations", settings["method"])
        _write(out, run, results, settings["method"], outgroup)
        name = out.relative_to(folder.path).as_posix()
        summary = with_evaluation(summary, results.summary, name, run.record.config["seed"])
        _update_run(run, folder, summary)
    track_later("evaluate", settings, folder, results.summary)
    warnings = [*results.summary["warnings"], *disagreements(summary)]
    return results.summary | {"warnings": warnings, "pooled": summary}, out


def evaluate(run: FinishedRun, settings: dict[str, Any], progress: Progress, earlier: int = 0) -> Results:
    """After `earlier` evaluations. Stepping stone keeps the run's trees, and changes only its summary."""
    from vbpinf.analysis.questions.answers import with_answers
    from vbpinf.inference.summary import as_evidence

    config, start = run.config_for(settings), time.monotonic()
    config["sampling"] = config["sampling"] | {key: settings[key] for key in _SAMPLING_KEYS if settings[key]}
    # A combined run may hold the evaluations of its first seed, which must not be drawn again.
    number = -(earlier + 1) if "combined" in run.results.summary else earlier + 1
    seed = evaluation_seed(config["seed"], number) if settings["seed"] is None else settings["seed"]
    with run.inference(config, progress) as inference:
        if settings["method"] == "stepping_stone":
            estimate = inference.stepping_stone(seed)
            summary = with_evidence(run.results.summary, as_evidence(estimate), TEMPERED_PATH)
            summary["stepping_stone"] = estimate
            summary["warnings"] = _warnings(summary, config)
            results = dataclasses.replace(run.results, summary=summary)
        else:
            results = inference.sample(seed)
            # The posterior is the same, so the run's predictive check stands.
            kept = {key: value for key, value in run.results.summary.items() if key == "predictive_check"}
            results = dataclasses.replace(results, summary=results.summary | kept)
            results = with_answers(results, run.analysis, inference.model, seed)
    seconds = time.monotonic() - start
    summary = described(results, run.analysis, inference.model.notes).summary
    summary |= {
        "seed": seed,
        "seconds": {"support": 0.0, "train": 0.0, "evaluate": seconds, "total": seconds},
    }
    return dataclasses.replace(results, summary=summary)


def evaluation_seed(run_seed: int, number: int) -> int:
    """Unrelated to any other run's or evaluation's, and small enough for every JSON reader."""
    from vbpinf.numerics.streams import derive_seed

    return derive_seed(run_seed, f"evaluation {number}") % 2**53


def _warnings(summary: dict[str, Any], config: dict[str, Any]) -> list[str]:
    """Those about the evidence are worked out again. The others still hold."""
    from vbpinf.inference.advice import evidence_warnings

    kept = [warning for warning in summary["warnings"] if _ABOUT_EVIDENCE not in warning]
    return kept + evidence_warnings(summary, Sampling(**config["sampling"]))


def _next_folder(parent: Path, method: str) -> Path:
    number = next(number for number in itertools.count(1) if not any(parent.glob(f"{number}-*")))
    return parent / f"{number}-{method}"


def _write(out: Path, run: FinishedRun, results: Results, method: str, outgroup: list[str]) -> None:
    """The summary is called evaluation.json, because summary.json marks the folder of a run."""
    from vbpinf.reporting.atomic import write_atomically
    from vbpinf.reporting.files import write_results
    from vbpinf.reporting.tables import plain

    out.mkdir(parents=True, exist_ok=True)
    if method == "stepping_stone":
        estimate = {
            key: results.summary[key] for key in ("format_version", "stepping_stone", "seed", "seconds")
        }
        write_atomically(out / "evaluation.json", json.dumps(plain(estimate), indent=2) + "\n")
    else:
        write_results(out, results, run.record.config, run.curves, outgroup, current_style(run.folder))
        (out / "summary.json").replace(out / "evaluation.json")


def _update_run(run: FinishedRun, folder: RunFolder, summary: dict[str, Any]) -> None:
    """Only the summary and the report that quotes it."""
    from vbpinf.reporting.atomic import write_together
    from vbpinf.reporting.posterior_trees import outgroup_indices
    from vbpinf.reporting.report import main_figure, render_report
    from vbpinf.reporting.tables import plain

    config = run.record.config
    summary["warnings"] = _warnings(summary, config) + disagreements(summary)
    results = run.results_with(summary)
    roots = outgroup_indices(results.taxa, run.outgroup)
    report = render_report(
        results, config, run.curves, roots, main_figure(results, roots, current_style(folder))
    )
    text = json.dumps(plain(summary), indent=2) + "\n"
    write_together({folder.path / "report.html": report, folder.summary: text})
