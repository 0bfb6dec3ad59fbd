"""Which kind of data some sequences hold, and words for a symbol that does not belong to it."""

from collections import Counter
from collections.abc import Sequence

from vbpinf.data.alphabet import DNA, STANDARD

NAMES = {"dna": "DNA", "protein": "protein", "standard": "standard", "mixed": "mixed"}

_AMINO_ACIDS_ONLY = "EFILPQ"
_SYMBOLS = {
    "dna": "an IUPAC nucleotide symbol",
    "protein": "an amino acid's letter",
    "standard": f"a state from 0 to 9 or A to {STANDARD.states[-1]}",
}
# So many residues of a protein are all A, C, G, T or N less than once in 10^15 times.
_TELLING_LENGTH = 30


def guess_datatype(sequences: Sequence[str]) -> str:
    """DNA if every symbol allows it. Otherwise what most of the sequences look like."""
    if not any(map(DNA.foreign_symbols, sequences)):
        return "dna"
    votes = Counter(filter(None, map(looks_like, sequences)))
    return max(("dna", "protein", "standard"), key=votes.__getitem__)


def looks_like(sequence: str) -> str | None:
    """A third of a protein's residues are letters that are no nucleotide code; a slip is one or two."""
    residues = _residues(sequence)
    if not residues:
        return None
    if 2 * sum(map(residues.count, "0123456789")) > len(residues):
        return "standard"
    telling = sum(map(residues.count, _AMINO_ACIDS_ONLY))
    return "protein" if telling >= max(2, len(residues) / 10) else "dna"


def is_surely_dna(sequence: str) -> bool:
    residues = _residues(sequence)
    return len(residues) >= _TELLING_LENGTH and not residues.strip("ACGTUN")


def why_foreign(found: str, symbol: str, sequence: str, datatype: str) -> str:
    """`found` says where `symbol` is."""
    if datatype == "dna" and (likeness := looks_like(sequence)) in ("protein", "standard"):
        kind = "protein" if likeness == "protein" else "standard characters"
        return (
            f"this looks like {kind}, but is read as DNA: {found}. If all of it is, give datatype={likeness}."
        )
    if symbol == ".":
        cure = "Write - for a gap, or the state itself for a match with the first sequence."
        return f"{found}, which is ambiguous. {cure}"
    return f"{found}, which is not {_SYMBOLS[datatype]}, - or ?."


def _residues(sequence: str) -> str:
    return sequence.upper().translate(dict.fromkeys(map(ord, "-?~.X")))
