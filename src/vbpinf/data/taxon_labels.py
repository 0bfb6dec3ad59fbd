"""Which taxon of the alignment a label in a tree file stands for."""

import unicodedata
from collections.abc import Mapping, Sequence

from vbpinf.data.faults import Fault, shown
from vbpinf.data.tokens import unmask


class TaxonLabels:
    """Finds a taxon by its exact name or, failing that, by a respelling that fits no other taxon."""

    def __init__(self, taxa: Sequence[str], translation: Mapping[str, str]) -> None:
        self.taxa = taxa
        self._translation = translation
        self._exact = {name: index for index, name in enumerate(taxa)}
        self._respelt: dict[str, set[int]] = {}
        for index, name in enumerate(taxa):
            # Most programs keep only the first word of a FASTA header.
            for spelling in (name, name.split(" ")[0]):
                self._respelt.setdefault(_loosely(spelling), set()).add(index)

    def index(self, masked_label: str) -> int:
        label = unmask(masked_label)
        name = self._translation.get(label, label)
        if name in self._exact:
            return self._exact[name]
        fits = self._respelt.get(_loosely(name), set())
        if len(fits) != 1:
            raise Fault(f"the tree has the taxon {shown(name)}, which is not in the alignment.")
        return min(fits)


def _loosely(name: str) -> str:
    """NEXUS tells apart neither letter case nor an underscore and a space."""
    return unicodedata.normalize("NFC", name).casefold().replace("_", " ")
