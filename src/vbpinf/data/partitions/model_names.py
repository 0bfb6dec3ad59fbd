"""Other programs' words for a partition's model or data type."""

import re

from vbpinf.data.faults import Fault, shown

_DATATYPES = dict.fromkeys(("DNA", "DNAX", "NT"), "dna") | dict.fromkeys(("AA", "PROT", "AUTO"), "protein")
_DATATYPES |= dict.fromkeys(("BIN", "BINX", "MULTI", "MULTIX", "MORPH"), "standard")
_MATRICES = (
    r"POISSON|LG|WAG|JTT|JTTDCMUT|DAYHOFF|DCMUT|BLOSUM62|VT|PMB|FLU|FLAVI|STMTREV|HIV[BW]|(?:MT|CP|RT)REV|"
    r"MT(?:MAM|ART|ZOA|MET|VER|INV)"
)
# The names that IQ-TREE and RAxML know, whether vbpinf has them or not: none may pass for a label.
_MODEL = re.compile(
    rf"{_MATRICES}|LG4[MX]|N?Q\.\w+|C[1-6]0|JC(?:69|2)?|F81|K(?:80|2P|81|3P)(?:UF?)?|HKY(?:85)?|"
    r"(?:TN|TRN|TN93|TPM[123]|TIM[123]?|TVM)(?:EF?|UF?)?|SYM|GTR(?:2|20|X)?|UNREST|MK|ORDERED|"
    r"(?:GY|MG|ECM|KOSI)\w*|MFP?|TEST\w*|.*\.(?:DAT|PAML)|.*[+{].*",
    re.IGNORECASE,
)


def is_model(word: str) -> bool:
    return bool(_MODEL.fullmatch(word))


def model_and_datatype(word: str) -> tuple[str | None, str | None]:
    """A model in IQ-TREE's spelling, or the data type that stands in its place, from RAxML's first column."""
    head, plus, parts = word.partition("+")
    parts = re.sub(r"(?i)\b(G[0-9]*)m\b", r"\1", re.sub(r"(?i)\bASC_LEWIS\b", "ASC", plus + parts))
    name = head.upper()
    if name.startswith("CODON"):
        raise Fault(f"{shown(word)} asks for a codon model, which is not built. Use DNA and `1-.\\3`.")
    if name.startswith("ASC_") and name[4:] in _DATATYPES:
        name, parts = name[4:], parts + "+ASC"
    if re.fullmatch(r"MULTI[0-9]+_MK", name) or (_DATATYPES.get(name) == "standard" and parts):
        return "MK" + parts, "standard"
    if name in _DATATYPES and parts:
        raise Fault(f"{shown(word)} names no model. Write one, as in GTR{parts}.")
    if name in _DATATYPES:
        return None, _DATATYPES[name]
    if suffixed := re.fullmatch(rf"({_MATRICES})([FX])", name):
        return suffixed[1] + ("+F" if suffixed[2] == "F" else "+FO") + parts, "protein"
    return head + parts, None
