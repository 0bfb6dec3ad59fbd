"""More samples from a finished run, or a stepping-stone estimate, and where they are kept."""

import dataclasses
import itertools
import time
from pathlib import Path
from typing import Any

from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import TEMPERED_PATH, Summary, restated, silent_on, with_evidence
from vbpinf.analysis.settings import Sampling
from vbpinf.folders.folder import RunFolder, refuse_unless_empty
from vbpinf.progress import Progress
from vbpinf.reporting.atomic import write_atomically, write_together
from vbpinf.reporting.tables import format_json
from vbpinf.resolving.groups import outgroup_names
from vbpinf.runs.finished import FinishedRun, open_run
from vbpinf.runs.later_tracking import track_later
from vbpinf.runs.pooled_evidence import disagreement, with_evaluation
from vbpinf.runs.provenance import described
from vbpinf.runs.rooting import refuse_new_root
from vbpinf.runs.styling import current_style
from vbpinf.settings.machine import for_this_machine

_SAMPLING_KEYS = ("draws", "trees", "split_error", "evidence_error", "max_draws", "max_sweeps")


def evaluate_folder(
    settings: dict[str, Any], progress: Progress, config_dir: str | None
) -> tuple[Summary, Path]:
    """Carry out `vbpinf evaluate`. Returns its summary, with the run's as `pooled`, and its folder."""
    folder, out = RunFolder(settings["run"]), settings["out"] and Path(settings["out"])
    for_this_machine(settings)
    outgroup = outgroup_names(settings["outgroup"], folder.record().taxa)
    if outgroup:
        refuse_new_root(folder.read_summary())
    if out:
        refuse_unless_empty(out)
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
    return restated(results.summary, {"evaluations": disagreement(summary)}) | {"pooled": summary}, out


def evaluate(run: FinishedRun, settings: dict[str, Any], progress: Progress, earlier: int) -> Results:
    """After `earlier` evaluations. Stepping stone keeps the run's trees, and changes only its summary."""
    from vbpinf.analysis.questions.answers import with_answers
    from vbpinf.inference.advice import with_evidence_judged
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
            summary = silent_on(summary, "evaluations") | {"stepping_stone": estimate}
            summary = with_evidence_judged(summary, Sampling(**config["sampling"]))
            results = dataclasses.replace(run.results, summary=summary)
        else:
            results = inference.sample(seed)
            if "predictive_check" in run.results.summary:  # The posterior is the same, so that stands.
                results.summary["predictive_check"] = run.results.summary["predictive_check"]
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


def _next_folder(parent: Path, method: str) -> Path:
    number = next(number for number in itertools.count(1) if not any(parent.glob(f"{number}-*")))
    return parent / f"{number}-{method}"


def _write(out: Path, run: FinishedRun, results: Results, method: str, outgroup: list[str]) -> None:
    """The summary is called evaluation.json, because summary.json marks the folder of a run."""
    from vbpinf.reporting.files import write_results

    out.mkdir(parents=True, exist_ok=True)
    if method == "stepping_stone":
        estimate = {
            key: results.summary.get(key) for key in ("format_version", "stepping_stone", "seed", "seconds")
        }
        write_atomically(out / "evaluation.json", format_json(estimate))
    else:
        write_results(out, results, run.record.config, run.curves, outgroup, current_style(run.folder))
        (out / "summary.json").replace(out / "evaluation.json")


def _update_run(run: FinishedRun, folder: RunFolder, summary: Summary) -> None:
    """Only the summary and the report that quotes it."""
    from vbpinf.inference.advice import with_evidence_judged
    from vbpinf.reporting.posterior_trees import outgroup_indices
    from vbpinf.reporting.report import main_figure, render_report

    config = run.record.config
    summary = with_evidence_judged(summary, Sampling(**config["sampling"]))
    summary = restated(summary, {"evaluations": disagreement(summary)})
    results = run.results_with(summary)
    roots = outgroup_indices(results.taxa, run.outgroup)
    report = render_report(
        results, config, run.curves, roots, main_figure(results, roots, current_style(folder))
    )
    write_together({folder.path / "report.html": report, folder.summary: format_json(summary)})
