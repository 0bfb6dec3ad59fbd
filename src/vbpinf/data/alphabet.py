"""The IUPAC nucleotide codes, and the other spellings that are read as them."""

STATES = "ACGT"

# Bit i of a code's index says whether it allows STATES[i].
CODE_OF_SET = "-ACMGRSVTWYHKDBN"
NO_DATA = "-?N"
SET_OF_CODE = {code: index for index, code in enumerate(CODE_OF_SET)} | dict.fromkeys(NO_DATA, 0b1111)

_SPELLINGS = {code: code for code in SET_OF_CODE} | {"U": "T", "X": "N", "~": "-"}
_SPELLINGS |= {spelling.lower(): code for spelling, code in _SPELLINGS.items()}
_TO_CODES = str.maketrans(_SPELLINGS)
_DROP_SPELLINGS = dict.fromkeys(_TO_CODES)


def to_codes(sequence: str) -> str:
    """Upper case, T for U, N for X and - for ~. Other symbols stay as they are."""
    return sequence.translate(_TO_CODES)


def foreign_symbols(sequence: str) -> str:
    """The symbols that spell no code, in order."""
    return sequence.translate(_DROP_SPELLINGS)
