"""`vbpinf combine`: finished runs of one analysis, pooled into a new folder."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from vbpinf.analysis.run_summary import Summary
from vbpinf.analysis.settings import Sampling
from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import digests_of
from vbpinf.folders.folder import FORMAT_VERSION, RunFolder
from vbpinf.progress import Progress
from vbpinf.reporting.comparison.records import run_folders
from vbpinf.runs.finished import read_finished
from vbpinf.settings.machine import computing_with
from vbpinf.settings.typed_text import folders_named


def combine_folders(settings: dict[str, Any], progress: Progress) -> tuple[Summary, Path]:
    """Returns the new run's summary and its folder. That keeps the fit and the settings of the first seed."""
    out = settings["out"] or "combined"
    RunFolder(out).refuse_if_taken()
    seeds = _seeds_by_folder(settings["runs"])
    with progress.stage("Reading the runs", len(seeds)) as advance:
        from vbpinf.inference.combined import Repeat, combined

        repeats, first = [], None
        for folder, own in seeds.items():
            run = read_finished(folder, folder.record())
            first = first or run
            parts, own_parts = digests_of(first.analysis), digests_of(run.analysis)
            if differing := [part for part in parts if own_parts[part] != parts[part]]:
                what = "alignment" if "alignment" in differing else " and ".join(differing)
                raise VbpinfError(
                    f"{next(iter(seeds)).path} and {folder.path} are different analyses: they differ in "
                    f"their {what}. To set them side by side, use `vbpinf compare`."
                )
            effort = json.dumps([run.record.config["sampling"], len(own)], sort_keys=True)
            repeats.append(Repeat(str(folder.path), own, effort, run.results_with(folder.read_summary())))
            advance(1)
    assert first
    config = first.config_for(settings)
    with progress.stage("Pooling them", 1), computing_with(config["threads"], config["device"]):
        from vbpinf.analysis.questions.answers import with_answers
        from vbpinf.model.joint import model_for
        from vbpinf.runs.posterior import Posterior

        model = model_for(first.analysis)
        results = combined(repeats, model, Sampling(**config["sampling"]).sized_for(model.n_taxa, model.work))
        results = with_answers(results, first.analysis, model, config["seed"])
        results = replace(results, summary=results.summary | {"format_version": FORMAT_VERSION})
        return results.summary, Posterior(first, results).save(out)


def _seeds_by_folder(entries: list[str]) -> dict[RunFolder, list[int]]:
    """In the order of the seeds. All that can be refused before PyTorch is imported is refused here."""
    found: dict[int, RunFolder] = {}
    for folder in map(RunFolder, run_folders(folders_named(entries))):
        record, summary = folder.record(), folder.read_summary()
        if summary["fit_only"]:
            raise VbpinfError(f"{folder.path} is a fit alone (fit_only=true), and has no posterior to pool.")
        for seed in summary.get("combined", {}).get("seeds", [record.config["seed"]]):
            if (other := found.setdefault(seed, folder)) is not folder:
                raise VbpinfError(
                    f"The seed {seed} is given twice, in {other.path} and {folder.path}. Runs with one seed "
                    "are not independent: leave one out."
                )
    seeds: dict[RunFolder, list[int]] = {}
    for seed in sorted(found):
        seeds.setdefault(found[seed], []).append(seed)
    if len(seeds) < 2:
        raise VbpinfError(f"{next(iter(seeds)).path} is the only run. Make more, as with `-m seed=0,1,2`.")
    return seeds
