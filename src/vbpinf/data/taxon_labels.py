"""Which taxon of the alignment a label in a tree file stands for."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.tokens import unmask

_PUNCTUATION = re.compile(r"[^0-9a-z]")


class TaxonLabels:
    """Finds a taxon by its exact name or, failing that, by a respelling that fits no other taxon."""

    def __init__(self, taxa: Sequence[str], translation: Mapping[str, str]) -> None:
        self.taxa = taxa
        self._translation = translation
        self._exact = {name: index for index, name in enumerate(taxa)}
        self._respelt: dict[str, set[int]] = {}
        self._rewritten: dict[str, set[tuple[int, str]]] = {}
        for index, name in enumerate(taxa):
            # Most programs keep only the first word of a FASTA header.
            for spelling in (name, name.split(" ")[0]):
                self._respelt.setdefault(_loosely(spelling), set()).add(index)
                # IQ-TREE writes one underscore for each byte of a letter outside ASCII.
                for form in (_loosely(spelling), _loosely(spelling.encode().decode("ascii", "replace"))):
                    self._rewritten.setdefault(_PUNCTUATION.sub(" ", form), set()).add((index, form))

    def index(self, masked_label: str) -> int:
        label = unmask(masked_label)
        name = self._translation.get(label, label)
        if name in self._exact:
            return self._exact[name]
        fits = self._respelt.get(_loosely(name)) or self._rewritten_as(_loosely(name))
        if len(fits) > 1:
            names = listed([self.taxa[index] for index in sorted(fits)])
            raise Fault(f"the tree has the taxon {shown(name)}, which could be any of {names}. Rename them.")
        if not fits:
            raise Fault(f"the tree has the taxon {shown(name)}, which is not in the alignment.")
        return min(fits)

    def _rewritten_as(self, label: str) -> set[int]:
        """IQ-TREE and RAxML put an underscore for punctuation, and each version keeps other marks."""
        return {
            index
            for index, form in self._rewritten.get(_PUNCTUATION.sub(" ", label), ())
            if all(written in (own, " ") for written, own in zip(label, form, strict=True))
        }


def _loosely(name: str) -> str:
    """NEXUS tells apart neither letter case nor an underscore and a space."""
    return unicodedata.normalize("NFC", name).casefold().replace("_", " ")
