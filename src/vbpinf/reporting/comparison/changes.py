"""The clades that differ between analyses of one alignment."""

from collections.abc import Sequence

from vbpinf.reporting.comparison.agreement import is_real
from vbpinf.reporting.comparison.ranking import studies_of
from vbpinf.reporting.comparison.records import ABSENT, DataSet, Run
from vbpinf.reporting.comparison.sections import Answer, Entry, Section, Sentence, taxa_cell
from vbpinf.reporting.comparison.shared_taxa import RunTrees
from vbpinf.reporting.wording import counted, probability
from vbpinf.trees.consensus import WELL_SUPPORTED

_MOST_SHOWN, _MOST_TREES = 12, 2000
_COLUMNS = {"Clade": False, "Taxa": True, "Before": True, "After": True, "Change": True}


def changes_between(data_sets: Sequence[DataSet]) -> Answer:
    """Two alignments are held against each other too, since one may be the other, trimmed."""
    studies = studies_of(data_sets)
    pairs = [(first, other) for first, *others in studies for other in others]
    pairs += [(studies[0][0], studies[1][0])] if len(studies) == 2 else []
    note = (
        "A clade is listed if its posterior probability moves by more than 0.02 and by more than four "
        "standard errors. Runs on different taxa are compared on those that they share. Unless both are "
        "dated and of the same taxa, a clade is the smaller side of a split."
    )
    sections = [section for before, after in pairs if (section := _section(before, after))]
    return Answer("changes", "What changes between the analyses?", note, sections, True)


def _section(first: tuple[str, Run], second: tuple[str, Run]) -> Section | None:
    (old_name, old), (new_name, new), among = first, second, ""
    title = f"From {old_name} to {new_name}"
    if old.alignment == new.alignment:
        before, after = (old.clades, new.clades) if old.clades and new.clades else (old.splits, new.splits)
    else:
        one, other = RunTrees(old, _MOST_TREES), RunTrees(new, _MOST_TREES)
        if not (one.taxa and other.taxa):
            return Section(title, [Sentence("This needs the posterior.nwk of both runs.")], {}, [])
        if len(shared := one.taxa & other.taxa) < 4:
            return None
        before, after = one.splits_on(shared), other.splits_on(shared)
        among = f" among the {len(shared):,} shared taxa" * (one.taxa != other.taxa)
    rows = [(clade, before.get(clade, ABSENT), after.get(clade, ABSENT)) for clade in before | after]
    moved = [(clade, then[0], now[0]) for clade, then, now in rows if is_real(then, now)]
    moved.sort(key=lambda row: -abs(row[2] - row[1]))
    entries = [
        Entry(
            [taxa_cell(clade), str(len(clade)), probability(then), probability(now), f"{now - then:+.3f}"],
            [],
        )
        for clade, then, now in moved[:_MOST_SHOWN]
    ]
    lost = sum(then >= WELL_SUPPORTED > now for _, then, now in moved)
    gained = sum(now >= WELL_SUPPORTED > then for _, then, now in moved)
    words = (
        f"Beyond the errors, {counted(len(moved), 'clade')} changed{among}: {lost} fell below a "
        f"probability of {WELL_SUPPORTED}, and {gained} rose to it."
        f"{f' The {_MOST_SHOWN} largest changes follow.' * (len(moved) > _MOST_SHOWN)}"
    )
    return Section(
        title,
        [Sentence(words if moved else f"No clade changed beyond the errors{among}.")],
        _COLUMNS,
        entries,
    )
