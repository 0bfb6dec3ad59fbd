"""A finished run's trees, figures and report, rooted and drawn again from its stored sample."""

from pathlib import Path
from typing import Any

from vbpinf.analysis.run_summary import Summary
from vbpinf.data.statements import Ledger
from vbpinf.folders.folder import RunFolder, refuse_unless_empty
from vbpinf.progress import SILENT, Progress
from vbpinf.reporting.atomic import write_together
from vbpinf.resolving.groups import outgroup_names
from vbpinf.runs.finished import read_finished
from vbpinf.runs.pruning import pruned_results, taxa_to_prune
from vbpinf.runs.rooting import OUTGROUP_FILE, current_outgroup, format_outgroup, refuse_new_root
from vbpinf.runs.styling import STYLE_FILE, chosen_style, current_style, format_style

_UNROOTED, _ROGUES = "none", "rogues"


def summarize_folder(settings: dict[str, Any], progress: Progress = SILENT) -> tuple[Summary, Path]:
    """Carry out `vbpinf summarize`. Returns the run's summary and the folder of the new files.

    The summary gains `remarks` on the tables that were given. Nothing is drawn at random, and the run's flow
    is not imported.
    """
    folder = RunFolder(settings["run"])
    record, prune = folder.record(), settings.get("prune")
    out = Path(settings["out"] or folder.path)
    summary = folder.read_summary()
    if (outgroup := _chosen(settings["outgroup"], record.taxa)) is not None:
        refuse_new_root(summary)
    style = chosen_style(settings, folder, record, ledger := Ledger())
    in_place = out.resolve() == folder.path.resolve()
    if not in_place:
        refuse_unless_empty(out)
    pruned = None if not prune or _is_word(prune, _ROGUES, record.taxa) else taxa_to_prune(prune, record.taxa)
    if prune and in_place:  # The run's own files keep all its taxa.
        out, in_place = folder.path / "pruned", False
    with progress.stage("Writing the trees", 1):
        from vbpinf.reporting.files import format_splits, rooted_files

        run = read_finished(folder, record)
        outgroup = current_outgroup(folder, record) if outgroup is None else outgroup
        with RunFolder(out).locked():
            results = run.results_with(folder.read_summary())
            if prune:
                results, outgroup = pruned_results(results, pruned, outgroup)
            files = rooted_files(results, record.config | {"outgroup": outgroup}, run.curves, outgroup, style)
            if prune:
                files["splits.tsv"] = format_splits(results)
            if in_place and (outgroup != record.config["outgroup"] or (out / OUTGROUP_FILE).exists()):
                files[OUTGROUP_FILE] = format_outgroup(outgroup)
            if in_place and style != current_style(folder):
                files[STYLE_FILE] = format_style(style)
            write_together({out / name: content for name, content in files.items()})
    return results.summary | {"remarks": ledger.remarks("warned") + ledger.remarks("noted")}, out


def _chosen(entries: list[str] | None, taxa: list[str]) -> list[str] | None:
    """None keeps the present root."""
    if not entries:
        return None
    if _is_word(entries, _UNROOTED, taxa):
        return []
    return outgroup_names(entries, taxa)


def _is_word(entries: list[str], word: str, taxa: list[str]) -> bool:
    return [entry.lower() for entry in entries] == [word] and entries[0] not in taxa
