"""The states of DNA, protein and standard characters, their codes, and other spellings of those."""

from collections.abc import Mapping

STATES = "ACGT"

# Bit i of a code's index says whether it allows STATES[i].
CODE_OF_SET = "-ACMGRSVTWYHKDBN"


class Alphabet:
    """Bit i of `set_of_code[code]` says whether the code allows `states[i]`. `no_data` allows all."""

    def __init__(
        self, name: str, states: str, no_data: str, ambiguous: Mapping[str, str], respelt: Mapping[str, str]
    ) -> None:
        self.name, self.states, self.no_data = name, states, no_data
        meanings = {state: state for state in states} | dict(ambiguous) | dict.fromkeys(no_data, states)
        self.set_of_code = {code: sum(1 << states.index(one) for one in of) for code, of in meanings.items()}
        spellings = {code: code for code in meanings} | {"~": "-"} | dict(respelt)
        spellings |= {spelling.lower(): code for spelling, code in spellings.items()}
        self._to_codes = str.maketrans(spellings)
        self._drop_spellings = dict.fromkeys(self._to_codes)

    def __repr__(self) -> str:
        return f"<Alphabet {self.name}>"

    def to_codes(self, sequence: str) -> str:
        """Each symbol in its one spelling, such as T for u. Foreign symbols stay as they are."""
        return sequence.translate(self._to_codes)

    def foreign_symbols(self, sequence: str) -> str:
        """The symbols that spell no code, in order."""
        return sequence.translate(self._drop_spellings)

    def states_in(self, state_set: int) -> str:
        return "".join(state for bit, state in enumerate(self.states) if state_set >> bit & 1)


_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_IUPAC |= {"B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG"}

DNA = Alphabet("dna", STATES, "-?N", _IUPAC, {"U": "T", "X": "N"})
# No matrix has rates for selenocysteine (U), pyrrolysine (O) or a stop (*).
PROTEIN = Alphabet(
    "protein", "ARNDCQEGHILKMFPSTWYV", "-?X", {"B": "ND", "Z": "QE", "J": "IL"}, dict.fromkeys("UO*", "X")
)
STANDARD = Alphabet("standard", "0123456789ABCDEFGHIJKLMNOPQRSTUV", "-?", {}, {})
ALPHABETS = {alphabet.name: alphabet for alphabet in (DNA, PROTEIN, STANDARD)}
