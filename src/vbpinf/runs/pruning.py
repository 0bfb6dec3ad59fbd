"""`summarize prune=`."""

import dataclasses
from collections.abc import Sequence

from vbpinf.analysis.results import Results
from vbpinf.errors import VbpinfError
from vbpinf.reporting.wording import counted
from vbpinf.resolving.groups import lines_of, named_taxa
from vbpinf.words import some_of

_FEWEST_LEFT = 4


def taxa_to_prune(entries: Sequence[str], taxa: Sequence[str]) -> Sequence[str]:
    if not (names := named_taxa(lines_of(entries, taxa), taxa)):
        raise VbpinfError("prune= names no taxon.")
    if (left := len(taxa) - len(names)) < _FEWEST_LEFT:
        raise VbpinfError(f"prune= leaves {left} of the {len(taxa)} taxa, and a tree needs {_FEWEST_LEFT}.")
    return names


def pruned_results(
    results: Results, names: Sequence[str] | None, outgroup: list[str]
) -> tuple[Results, list[str]]:
    """Without those taxa, or for None the rogues, with a note of it; and what is left of the outgroup."""
    from vbpinf.analysis.questions.pruned import without
    from vbpinf.analysis.questions.rogues import find_rogues

    note = "No rogue taxon was found, so none was pruned."
    gone: Sequence[str] = names or find_rogues(results)[1]["taxa"]
    if gone:
        results = without(results, gone)
        note = (
            f"Pruned after the analysis: {some_of(gone, 12)}. The probabilities are frequencies among "
            f"{counted(len(results.sample.lengths), 'tree')}. The parameters are still those of all the taxa."
        )
    left = [name for name in outgroup if name not in gone]
    if outgroup and not left:
        note += " The outgroup is among those pruned, so it roots nothing."
    if len(left) == len(results.taxa):
        raise VbpinfError("prune= leaves only the outgroup. Give another outgroup=, or outgroup=none.")
    summary = results.summary | {"notes": [note, *results.summary["notes"]]}
    return dataclasses.replace(results, summary=summary), left
