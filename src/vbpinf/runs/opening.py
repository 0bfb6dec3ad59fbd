"""The first lines of a run: what was read, which model it gets, and what looks wrong."""

from collections import Counter
from collections.abc import Iterator

from vbpinf.data.datatypes import NAMES
from vbpinf.data.faults import listed
from vbpinf.data.joining import taxa_lacking
from vbpinf.data.statements import Origin
from vbpinf.model.analysis import Analysis
from vbpinf.model.choices import PartitionChoice
from vbpinf.reporting.wording import counted
from vbpinf.runs.opening_timing import timing_lines
from vbpinf.runs.provenance import doubts
from vbpinf.suspect.before_fit import findings_before_fit

_PARTITIONS_SHOWN = 12
_APART, _TO_MERGE = "each with its own parameters and rate", "merge=true tries joining them too."
_OPEN_MODELS = {"auto": "the best of the usual ones, by evidence"}


def opening_lines(analysis: Analysis) -> list[str]:
    warnings, notes = doubts(analysis, findings_before_fit(analysis))
    return [
        *_data(analysis),
        *_model(analysis),
        *(one.remark for one in analysis.layout.statements if one.fate == "applied" and one.remark),
        *timing_lines(analysis),
        *(f"Warning: {warning}" for warning in warnings),
        *(f"Note: {note}" for note in notes),
    ]


def _data(analysis: Analysis) -> Iterator[str]:
    alignment, layout = analysis.alignment, analysis.layout
    sizes: dict[str, int] = {}
    for datatype, start, stop in alignment.regions:
        sizes[datatype] = sizes.get(datatype, 0) + int(alignment.site_weights()[start:stop].sum())
    kinds = [
        counted(size, "standard character" if datatype == "standard" else f"{NAMES[datatype]} site")
        for datatype, size in sizes.items()
    ]
    size = f"{alignment.n_taxa + len(layout.deleted):,} taxa, {' and '.join(kinds)}"
    if analysis.origins.get("data") in (Origin("data=example"), Origin("data=dated_example")):
        yield f"Read the shipped example, which is simulated: {size}. For your own data: vbpinf train FILE"
    else:
        yield f"Read {analysis.name}: {size}."
    if analysis.from_block:
        yield f"From its mrbayes block: {' '.join(analysis.from_block)}"
    yield from _counts_of_states(analysis)
    changes = [
        layout.deleted and f"deleted {listed(list(layout.deleted))}",
        layout.excluded and f"{counted(len(layout.excluded), 'site')} excluded",
        layout.ordered and f"{counted(len(layout.ordered), 'character')} ordered",
        layout.constraints and _constrained(len(layout.constraints), alignment.n_taxa),
        layout.partial and counted(len(layout.partial), "partial constraint"),
        layout.negative and counted(len(layout.negative), "negative constraint"),
    ]
    if any(changes):
        yield f"Applied: {'; '.join(str(change) for change in changes if change)}."


def _constrained(count: int, n_taxa: int) -> str:
    return "the topology is fixed" if count == n_taxa - 3 else f"{counted(count, 'split')} constrained"


def _counts_of_states(analysis: Analysis) -> Iterator[str]:
    """A stray symbol shows here, as a character with more states than the others."""
    sites = [site for one in analysis.layout.partitions if one.datatype == "standard" for site in one.sites]
    if sites:
        counts = sorted(Counter(analysis.alignment.state_counts()[sites].tolist()).items())
        groups = (f"{counted(count, 'character')} with {states} states" for states, count in counts)
        yield f"Standard data: {', '.join(groups)}."


def _model(analysis: Analysis) -> Iterator[str]:
    partitions, choices = analysis.layout.partitions, analysis.choices
    defaulted = "model" not in analysis.origins and not all(partition.model for partition in partitions)
    way_on = "model=auto ranks the usual models by evidence, and runs the best."
    if len(partitions) == 1:
        name = _name(choices[0])
        simplest = " and the simplest there is" * (name == "JC69")
        yield f"Model: {name}, the default{simplest}. {way_on}" if defaulted else f"Model: {name}."
        return
    sharing = f"sharing {', '.join(analysis.links)}"
    yield f"Model: {len(partitions)} partitions, {sharing if analysis.links else _APART}."
    if analysis.chooses_by_partition:
        merging = "Those that fit better together are joined." if analysis.merge else _TO_MERGE
        yield f"Each gets the best of the usual models, by evidence. {merging}"
    elif analysis.model.name == "auto":
        yield "One model is chosen for all." + " With link=[], each gets its own." * bool(analysis.links)
    shown = partitions[:_PARTITIONS_SHOWN]
    width = max(len(partition.name) for partition in shown)
    for number, (one, choice) in enumerate(zip(shown, choices, strict=False), 1):
        size = f"{len(one.sites):>7,} {NAMES[one.datatype]:<8}"
        lacking = taxa_lacking(analysis.alignment, one.sites)
        model = "" if analysis.chooses_by_partition else f"  {_name(choice)}"
        lacks = f"  lacks {listed(lacking)}" if lacking else ""
        yield f"  {number:>2}  {one.name:<{width}}  {size}{model}{lacks}".rstrip()
    if len(shown) < len(partitions):
        yield f"      and {len(partitions) - len(shown)} more"
    if defaulted:
        yield f"Where no file names a model, this is the default for the data. {way_on}"


def _name(choice: PartitionChoice) -> str:
    head, plus, parts = choice.spelling.partition("+")
    return _OPEN_MODELS.get(head) or ("JC69" if head == "JC" else head) + plus + parts
