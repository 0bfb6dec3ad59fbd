"""A table's traits on a finished run's trees, and where the answers are kept."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.data.faults import listed, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.traits import Trait, read_traits
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder, refuse_to_replace
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.progress import SILENT, Progress
from vbpinf.reporting.atomic import write_together
from vbpinf.reporting.style import Style
from vbpinf.reporting.wording import verdict_of
from vbpinf.resolving.groups import outgroup_names
from vbpinf.runs.finished import read_finished
from vbpinf.runs.rooting import current_outgroup, refuse_new_root
from vbpinf.runs.styling import chosen_style
from vbpinf.trees.ancestry import branch_times, clade_sizes, common_ancestor, common_ancestors, parents_of
from vbpinf.trees.consensus import Consensus

if TYPE_CHECKING:
    from vbpinf.reporting.drawing import Drawing

_MIDPOINT = (
    "The run has no root, so the trees are rooted at the consensus tree's midpoint. The root's state and the "
    "direction of changes depend on that. Give outgroup=."
)


class _Rooted(NamedTuple):
    """The sampled trees, the one that is drawn and how to draw it, and a sentence on their root."""

    children: Ints
    lengths: Floats
    drawn: Consensus
    draw: Callable[..., "Drawing"]
    rooting: str


def ancestors_of_folder(settings: dict[str, Any], progress: Progress = SILENT) -> tuple[dict, Path]:
    """Carry out `vbpinf ancestors`. Returns what it found, in short, and the folder of its files."""
    folder, ledger = RunFolder(settings["run"]), Ledger()
    record, summary, out = folder.record(), folder.read_summary(), Path(settings["out"] or folder.path)
    if not settings["traits"]:
        raise VbpinfError("Name a table of the taxa's traits with traits=.")
    if outgroup := outgroup_names(settings["outgroup"], record.taxa):
        refuse_new_root(summary)
    traits = read_traits(settings["traits"], record.taxa, settings["columns"] or (), ledger)
    if settings["unequal"] and (many := [trait.name for trait in traits if len(trait.states) > 2]):
        raise VbpinfError(
            f"unequal=true is for traits of two states, not for {listed(many)}. Choose some with columns=."
        )
    style = chosen_style(settings, folder, record, ledger)
    outgroup = outgroup or current_outgroup(folder, record)
    refuse_to_replace(out / "ancestors.tsv")
    if not (verdict := verdict_of(summary)).passed:
        ledger.record(Origin(str(folder.path / "report.html")), "run", "warned", f"{verdict.headline}.")
    if not outgroup and "dated" not in summary:
        ledger.record(Origin(""), "root", "warned", _MIDPOINT)
    with RunFolder(out).locked():
        results = read_finished(folder, record).results_with(summary)
        files, found = reconstruct(results, traits, outgroup, style, settings, ledger, progress)
        write_together({out / name: content for name, content in files.items()})
    return found, out


def reconstruct(
    results: Results,
    traits: Sequence[Trait],
    outgroup: Sequence[str],
    style: Style,
    settings: dict[str, Any],
    ledger: Ledger,
    progress: Progress = SILENT,
) -> tuple[dict[str, str | bytes], dict]:
    """The files' contents by name, and what they say in short."""
    from vbpinf.analysis.ancestral_states import ancestral_states
    from vbpinf.reporting.ancestors import Ancestors, ancestor_files, overview_of

    taxa, trees = results.taxa, _dated(results, style) if results.dated else _rooted(results, outgroup, style)
    parents, count = parents_of(trees.children), len(trees.children)
    groups = np.array([np.isin(taxa, names) for names in style.clades.values()], bool).reshape(-1, len(taxa))
    named = (common_ancestor(parents, np.repeat(np.argwhere(group), count, 1)) for group in groups)
    nodes = np.column_stack([common_ancestors(trees.drawn, parents), *named])
    members = np.vstack([trees.drawn.members(), groups])
    is_clade = np.take_along_axis(clade_sizes(trees.children), nodes, 1) == members.sum(1)
    # The trees were drawn from a pool whose own error is that of a split, which has an sd of 0.5 at most.
    error = math.hypot(count**-0.5, 2 * (results.summary.get("largest_split_error") or 0))
    names = dict(enumerate(["Root", *(name.replace("*", "") for name in style.clades)], trees.drawn.top))
    ancestors = Ancestors(taxa, members, names, is_clade.mean(0), error)

    prior, found = settings["prior_changes"], []
    with progress.stage("Reconstructing the ancestors", count * len(traits)) as advance:
        for trait in traits:
            given = trees.children, trees.lengths, trait.tips, nodes, is_clade
            found.append((trait, ancestral_states(*given, prior, settings["unequal"], advance)))
    overviews = [overview_of(*pair, ancestors) for pair in found]
    for one in (one for one in overviews if one["total"] > len(taxa) / 2):
        remark = (
            f"{shown(one['name'])} changes about {one['total']:.0f} times among {len(taxa)} taxa. So "
            "many changes are poorly counted, and blur the older ancestors. See what prior_changes= does."
        )
        ledger.record(Origin(""), one["name"], "noted", remark)
    summary = {"trees": count, "rooting": trees.rooting, "traits": overviews}
    summary |= {"prior_changes": prior, "unequal": settings["unequal"]}
    summary |= {"warnings": ledger.remarks("warned"), "notes": ledger.remarks("noted")}
    return ancestor_files(found, ancestors, trees.draw, summary), summary


def _dated(results: Results, style: Style) -> _Rooted:
    from vbpinf.reporting.dated.clades import SampledClades
    from vbpinf.reporting.dated.figure import dated_figure
    from vbpinf.reporting.dated.summary_tree import summary_tree

    assert results.dated
    trees = results.dated
    lengths = branch_times(trees.children, trees.heights)
    tree = summary_tree(SampledClades(trees))
    draw = partial(dated_figure, tree, results.taxa, results.summary, style)
    return _Rooted(
        trees.children, lengths, tree.shape, draw, "The trees were dated, with branch lengths in time."
    )


def _rooted(results: Results, outgroup: Sequence[str], style: Style) -> _Rooted:
    """Each tree on the branch that is most like the root's in the figure, and as far along it."""
    from vbpinf.data.write_trees import root_edge
    from vbpinf.reporting.model_words import named
    from vbpinf.reporting.posterior_trees import outgroup_indices
    from vbpinf.reporting.tree_figure import consensus_figure, drawn_consensus
    from vbpinf.trees.rooted import rooted

    roots, sample = outgroup_indices(results.taxa, outgroup), results.sample
    drawn = drawn_consensus(results, roots)
    one, other = drawn.ladder()[drawn.top]
    side = roots or np.flatnonzero(drawn.members()[one]).tolist()
    share = drawn.length[one] / (drawn.length[one] + drawn.length[other])
    edges, is_below = np.array([root_edge(tree, side) for tree in sample.children]).T
    children, lengths = rooted(sample.children, sample.lengths, edges, np.where(is_below, share, 1 - share))
    place = f"on {named(outgroup)}" if roots else "at the consensus tree's midpoint"
    rooting = f"The trees were rooted {place}, with branch lengths in substitutions."
    return _Rooted(
        children - 1,
        np.roll(lengths, -1, 1),
        drawn,
        partial(consensus_figure, results, roots, style),
        rooting,
    )
