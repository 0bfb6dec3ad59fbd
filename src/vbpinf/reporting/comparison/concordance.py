"""How far separate genes agree on each clade."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean

from vbpinf.reporting.comparison.ranking import studies_of
from vbpinf.reporting.comparison.records import DataSet, Taxa
from vbpinf.reporting.comparison.sections import Answer, Entry, Section, Sentence, taxa_cell
from vbpinf.reporting.comparison.shared_taxa import RunTrees, side_of
from vbpinf.reporting.wording import counted
from vbpinf.trees.consensus import WELL_SUPPORTED

# Each gene that proposes clades is held against all the others.
_MOST_PROPOSING, _MOST_TREES, _MOST_SHOWN = 20, 500, 50
_COLUMNS = {"Clade": False} | dict.fromkeys(
    ("Taxa", "Concordance", "For", "Against", "Undecided", "Too few taxa"), True
)


def concordance_of(data_sets: Sequence[DataSet]) -> Answer:
    studies = studies_of(data_sets)
    genes = [RunTrees(study[0][1], _MOST_TREES) for study in studies] if studies[1:] else []
    genes = sorted((gene for gene in genes if gene.taxa), key=lambda gene: -len(gene.taxa))
    tallies = {clade: votes for clade, votes in _tallies(genes) if len(votes) > 1}
    order = sorted(tallies, key=lambda clade: -sum(chance for chance, _ in tallies[clade]))
    entries, disputed = [], 0
    for clade in order:
        chances, opposed = zip(*tallies[clade], strict=True)
        pro, con = sum(chance >= WELL_SUPPORTED for chance in chances), sum(opposed)
        counts = pro, con, len(chances) - pro - con, len(genes) - len(chances)
        entries.append(
            Entry([taxa_cell(clade[0]), str(len(clade[0])), f"{fmean(chances):.2f}", *map(str, counts)], [])
        )
        disputed += bool(pro and con)
    words = (
        f"The majority-rule trees of {counted(len(genes), 'gene')} hold {counted(len(order), 'clade')} "
        f"that others can test. On {disputed:,}, one gene is firmly for and another firmly against."
        f"{f' The {_MOST_SHOWN} with most support follow.' * (len(order) > _MOST_SHOWN)}"
    )
    verdicts = [Sentence(words)]
    if lacking := len(studies) - len(genes):
        verdicts.append(Sentence(f"This leaves out {counted(lacking, 'gene')} with no posterior.nwk.", True))
    note = (
        "Concordance is the mean posterior probability over the genes that have the taxa to tell the split "
        f"from the others. A gene is for a clade if it gives it {WELL_SUPPORTED}, and against if it gives "
        f"that to a conflicting one. The clades come from the {_MOST_PROPOSING} genes with most taxa."
    )
    sections = [Section("", verdicts, _COLUMNS, entries[:_MOST_SHOWN])] if entries else []
    return Answer("genes", "Do the genes agree?", note, sections, True)


def _tallies(genes: list[RunTrees]) -> Iterator[tuple[tuple[Taxa, Taxa], list[tuple[float, bool]]]]:
    """Each clade with its taxa, and the probability and the opposition of each gene that can test it."""
    for taxa, clades in _proposed(genes[:_MOST_PROPOSING]).items():
        votes: dict[Taxa, list[tuple[float, bool]]] = {clade: [] for clade in clades}
        for gene in genes:
            shared = taxa & gene.taxa
            sides = {clade: side for clade in clades if (side := side_of(clade, shared))}
            # A gene cannot test clades that differ only in the taxa that it lacks.
            uses = Counter(sides.values())
            sides = {clade: side for clade, side in sides.items() if uses[side] == 1}
            splits = gene.splits_on(shared) if sides else {}
            firm = [split for split, (chance, _) in splits.items() if chance >= WELL_SUPPORTED]
            for clade, side in sides.items():
                # Smaller sides never cover the taxa between them.
                opposed = any(side & split and side - split and split - side for split in firm)
                votes[clade].append((splits.get(side, (0.0,))[0], opposed))
        yield from zip(zip(clades, itertools.repeat(taxa)), votes.values(), strict=True)


def _proposed(genes: list[RunTrees]) -> dict[Taxa, list[Taxa]]:
    """By their taxa. A clade is no new one if an earlier is the same on the taxa that they share."""
    proposed: dict[Taxa, list[Taxa]] = {}
    for gene in genes:
        own = [clade for clade, (chance, _) in gene.splits_on(gene.taxa).items() if chance > 0.5]
        for taxa, clades in proposed.items():
            shared = taxa & gene.taxa
            known = {side for clade in clades if (side := side_of(clade, shared))}
            own = [clade for clade in own if side_of(clade, shared) not in known]
        proposed.setdefault(gene.taxa, []).extend(own)
    return proposed
