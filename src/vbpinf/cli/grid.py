"""The default sweeper: a job for each combination of values, all checked before the first starts."""

import copy
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from vbpinf.cli import genes
from vbpinf.cli.command import NO_JOBS
from vbpinf.cli.display import aligned
from vbpinf.cli.folder_names import job_name, name_from
from vbpinf.cli.sweep import Planned, Sweep
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.resolving.analysis import reading_of
from vbpinf.resolving.exclusions import check_excluded_taxa
from vbpinf.resolving.groups import outgroup_names
from vbpinf.settings.typed_text import names_in

_MOST_ROWS_SHOWN = 40
_OUTGROUP_INPUTS = ("alignment", "data", "run", "outgroup")


def run_grid(sweep: Sweep) -> None:
    for key, text in sweep.arguments.spaces.items():
        raise VbpinfError(f"{key}={text} has no end of values. Search it with hydra/sweeper=tpe.")
    jobs = _gene_jobs(sweep) if sweep.arguments.genes else _jobs(sweep)
    if not jobs:
        raise VbpinfError(NO_JOBS)
    if sweep.arguments.genes:
        _exclude_where_present(jobs)
    sweep.place(jobs)
    check_outgroup(jobs, in_each=not sweep.arguments.genes)
    sweep.run(jobs)
    root = sweep.root(jobs)
    if sweep.arguments.genes:
        _show_genes(genes.gather(root, {job.name: job.config for job in jobs}, sweep.failures))
    sweep.conclude(len(jobs), root)
    if sweep.arguments.genes and len(sweep.failures) < len(jobs):
        print(f"Each gene's warnings: {root / genes.TABLE}\nThe consensus trees: {root / genes.TREES}")
        print(f"Their names, and the taxa that these stand for: {root / genes.NAMES}")


def _jobs(sweep: Sweep) -> list[Planned]:
    named = {job_name(settings, sweep.arguments): settings for settings in sweep.arguments.jobs()}
    return [sweep.compose(settings, name, number) for number, (name, settings) in enumerate(named.items())]


def _gene_jobs(sweep: Sweep) -> list[Planned]:
    """Thousands of genes are composed once, unless the file's own content or name enters the settings."""
    names = genes.gene_names(sweep.arguments.values["alignment"])
    others = [key for key in sweep.arguments.swept if key != "alignment"]
    jobs: list[Planned] = []
    alike: dict[str, dict[str, Any]] = {}
    for number, settings in enumerate(sweep.arguments.jobs()):
        file, rest = settings["alignment"], name_from({key: settings[key] for key in others})
        name = f"{names[file]},{rest}" if others else names[file]
        if rest not in alike:
            alike[rest] = sweep.compose(settings | {"mrbayes_block": False}, name, number).config
        job = Planned(name, settings, copy.deepcopy(alike[rest]) | {"alignment": file})
        if sweep.depends_on_the_file(settings):
            try:
                job = sweep.compose(settings, name, number)
            except VbpinfError as error:
                sweep.failures[name] = str(error)
        jobs.append(job)
    return jobs


def _exclude_where_present(jobs: Sequence[Planned]) -> None:
    """A gene need not have the taxa that are excluded, but some gene must."""
    if not (entries := jobs[0].config["exclude_taxa"]):
        return
    seen: dict[str, None] = {}
    for job in jobs:
        with suppress(VbpinfError, OSError):  # Its job reports that.
            reading = reading_of(job.config | {"exclude_taxa": []})
            seen |= dict.fromkeys(taxa := [*reading.alignment.taxa, *reading.deleted])
            present = sorted(names_in(entries, taxa).intersection(taxa))
            job.config["exclude_taxa"] = job.settings["exclude_taxa"] = present
    check_excluded_taxa(entries, list(seen))


def check_outgroup(jobs: Sequence[Planned], in_each: bool) -> None:
    """It must suit each alignment, or among many genes some. One that cannot be read is left to its job."""
    refusal = None
    inputs = {tuple(str(job.config.get(key)) for key in _OUTGROUP_INPUTS): job.config for job in jobs}
    for config in inputs.values():
        if not config.get("outgroup"):
            continue
        try:
            taxa = (
                RunFolder(config["run"]).record().taxa
                if "run" in config
                else reading_of(config | {"exclude_taxa": []}).alignment.taxa
            )
        except (VbpinfError, OSError):
            continue
        try:
            outgroup_names(config["outgroup"], taxa)
        except VbpinfError as error:
            source = config.get("run") or config["alignment"] or config["data"]
            refusal = refusal or VbpinfError(f"{source}: {error}")
        else:
            if not in_each:
                return
    if refusal:
        raise refusal


def _show_genes(rows: list[list[Any]]) -> None:
    """Those that need attention come first."""
    ranked = sorted(rows, key=lambda row: (row[1] != "failed", not row[5]))
    table = [("Gene", "Taxa", "Sites", "Warnings", "")]
    for name, status, taxa, sites, _, warnings, messages, _ in ranked[:_MOST_ROWS_SHOWN]:
        counts = ("-", "-", "failed") if status == "failed" else (str(taxa), str(sites), str(warnings))
        table.append((name, *counts, textwrap.shorten(messages, 70, placeholder=" ...")))
    more = len(rows) - _MOST_ROWS_SHOWN
    print(f"\n{aligned(table)}" + (f"\n... and {more} more" if more > 0 else ""))
