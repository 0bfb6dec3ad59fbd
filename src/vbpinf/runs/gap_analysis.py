"""The gap analysis of a finished run, and where it is kept."""

from pathlib import Path
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder, refuse_to_replace
from vbpinf.progress import Progress
from vbpinf.runs.finished import open_run
from vbpinf.settings.machine import for_this_machine


def gaps_of_folder(settings: dict[str, Any], progress: Progress, config_dir: str | None) -> tuple[dict, Path]:
    """Carry out `vbpinf gaps`. Returns the summary of the gaps and the folder that holds their files."""
    folder = RunFolder(settings["run"])
    out = Path(settings["out"] or folder.path)
    for_this_machine(settings)
    refuse_to_replace(out / "gaps.tsv")
    folder.record()
    if "dated" in folder.read_summary():
        raise VbpinfError(
            f"{folder.path} is a dated run. The gaps are measured on unrooted trees with free branch lengths."
        )
    run = open_run(folder.path, settings["trust"], config_dir)

    from vbpinf.analysis.gaps.measure import credible_set, measure_gaps
    from vbpinf.data.write_trees import format_newick
    from vbpinf.reporting.gaps import write_gaps
    from vbpinf.runs.later_tracking import track_later
    from vbpinf.variational.settings import FlowSettings

    config = run.config_for(settings)
    trees = credible_set(run.checkpoint.inputs.reference or run.results.topologies, settings["trees"])
    out.mkdir(parents=True, exist_ok=True)
    with RunFolder(out).locked(), run.inference(config, progress) as inference:
        flow = FlowSettings(**config["flow"])
        budgets = settings["draws"], settings["steps"], settings["seed"]
        rows = measure_gaps(inference.approximation, inference.model, flow, trees, *budgets, progress)
        topologies = ({"topology": format_newick(children, run.results.taxa)} for children in trees.children)
        summary = write_gaps(out, [row | topology for row, topology in zip(rows, topologies, strict=True)])
    track_later("gaps", settings, folder)
    return summary, out
