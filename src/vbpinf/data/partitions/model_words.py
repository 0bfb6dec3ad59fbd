"""Other programs' words for a partition's model or data type."""

import re
from typing import NamedTuple

from vbpinf.data.faults import Fault, shown
from vbpinf.data.model_names import PROTEIN_MATRICES

_DATATYPES = dict.fromkeys(("DNA", "NT"), "dna") | dict.fromkeys(("AA", "PROT", "AUTO"), "protein")
_DATATYPES |= dict.fromkeys(("BIN", "BINARY", "MULTI", "MULTISTATE", "MORPH"), "standard")
_TITLES = [re.escape(title.upper()) for title, _ in PROTEIN_MATRICES.values()]
_MATRICES = "|".join([*_TITLES, "POISSON", "JTT-DCMUT", "STMTREV"])
# The names that IQ-TREE and RAxML know, whether vbpinf has them or not: none may pass for a label.
_FAMILIES = {
    "dna": r"JC(?:69)?|F8[14]|K(?:80|2P|81|3P)(?:UF?)?|HKY(?:85)?|SYM|GTRX?|UNREST|"
    r"(?:TN|TRN|TN93|TPM[123]|TIM[123]?|TVM)(?:EF?|UF?)?",
    "protein": rf"{_MATRICES}|LG4[MX]|N?Q\.\w+|C[1-6]0|GTR20|PROTGTR|.*\.(?:DAT|PAML)",
    "standard": r"JC2|GTR2|MK|ORDERED|MULTI[0-9]+_(?:MK|GTR)",
}
_CODON_MODEL = r"CODON\w*|GY(?:[012]K\w*)?|MG(?:K|[12]K\w*)?|ECM(?:K07|REST|S05)\w*|KOSI07\w*|SCHN05\w*"
_SEARCH = r"MFP?|TEST(?:NEW)?(?:ONLY|MERGE)*"
_USUAL_PART = re.compile(r"(?i)\{|\+(?:[GR][0-9]*|I|F[OQ]?|ASC)(?![^+{])")
_PARTS = re.compile(r"(?:[^+{]|\{[^{}]*+\}?)++")
_RATE_MULTIPLIER = re.compile(r"(?i)B[U]?(?:\{.*)?")
_RESPELT = {"X": "FO", "A": "ASC", "ASC_LEWIS": "ASC"}  # The first two are PartitionFinder's.


class ModelWord(NamedTuple):
    """`head` and `parts` are in IQ-TREE's spelling. Without a `head`, the word names only a type of data."""

    head: str | None
    parts: tuple[str, ...]
    datatype: str | None
    has_multiplier: bool = False


def is_model(label: str) -> bool:
    """Whether a label is meant for a model, even a misspelt one such as GRT+G."""
    known = "|".join([*_FAMILIES.values(), _CODON_MODEL, _SEARCH])
    return bool(re.fullmatch(known, label.partition("+")[0].strip(), re.I) or _USUAL_PART.search(label))


def is_first_column(word: str) -> bool:
    return is_model(word) or _head(word.partition("+")[0])[2] is not None


def read_word(word: str) -> ModelWord:
    """From RAxML's first column, a label of IQ-TREE's, or PartitionFinder's table."""
    written, *parts = _PARTS.findall("".join(word.split()) if "." not in word else word.strip()) or [""]
    parts = [part.strip() for part in parts]
    if re.fullmatch(_CODON_MODEL, written.partition("{")[0], re.I):
        raise Fault(f"{shown(word)} asks for a codon model, which is not built. Use DNA and `1-.\\3`.")
    head, implied, datatype = _head(written.strip())
    kept = [_RESPELT.get(part.upper(), part) for part in parts if not _RATE_MULTIPLIER.fullmatch(part)]
    if head is None and kept and datatype != "standard":
        raise Fault(f"{shown(word)} names no model. Write one, as in GTR+{'+'.join(kept)}.")
    return ModelWord(head or ("MK" if kept else None), (*implied, *kept), datatype, len(kept) < len(parts))


def _head(written: str) -> tuple[str | None, tuple[str, ...], str | None]:
    """The model, the parts that RAxML folds into its name, and the type of data."""
    if written.upper().startswith("ASC_"):
        head, parts, datatype = _head(written[4:])
        return head, (*parts, "ASC"), datatype
    name = written.upper()
    if file := re.fullmatch(r"(?i)\[(.+)\]|PROTGTR\{([^{}]*[^-\d.,/e{}][^{}]*)\}", written):
        return file[1] or file[2], (), "protein"
    if name == "DNAF":
        return "GTR", ("F",), "dna"
    if (bare := re.sub(r"[XF]$|\{[0-9]+\}$", "", name)) in _DATATYPES:
        return None, (), _DATATYPES[bare]
    if re.fullmatch(r"MULTI[0-9]+_MK", name):
        return "MK", (), "standard"
    if suffixed := re.fullmatch(rf"({_MATRICES}|Q\.\w+?)([FX])", name):
        return suffixed[1], ("F" if suffixed[2] == "F" else "FO",), "protein"
    families = (kind for kind, names in _FAMILIES.items() if re.fullmatch(names, name.partition("{")[0]))
    return written, (), next(families, None)
