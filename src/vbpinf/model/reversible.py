"""What a substitution model declares, and how one is found by its name."""

import importlib
import itertools
import pkgutil
from dataclasses import dataclass
from functools import cache

from vbpinf.data.alphabet import STATES
from vbpinf.model import substitution

PAIRS = tuple(itertools.combinations(STATES, 2))
# The title and the source of each file in `matrices/`.
_PROTEIN_MATRICES = {
    "blosum62": ("Blosum62", "Henikoff and Henikoff 1992"),
    "cprev": ("cpREV", "Adachi et al. 2000"),
    "dayhoff": ("Dayhoff", "Dayhoff, Schwartz and Orcutt 1978"),
    "jtt": ("JTT", "Jones, Taylor and Thornton 1992"),
    "lg": ("LG", "Le and Gascuel 2008"),
    "mtmam": ("mtMAM", "Yang, Nielsen and Hasegawa 1998"),
    "mtrev": ("mtREV", "Adachi and Hasegawa 1996"),
    "rtrev": ("rtREV", "Dimmic et al. 2002"),
    "vt": ("VT", "Müller and Vingron 2000"),
    "wag": ("WAG", "Whelan and Goldman 2001"),
    "paml": ("user-supplied", ""),
}


@dataclass(frozen=True)
class ReversibleModel:
    """The rate from i to j is the exchangeability of the pair times the frequency of j.

    `classes` has a number for each of `PAIRS`; pairs with the same number share an exchangeability, which is
    inferred. Without classes they are all equal, or come with the frequencies from a `tabulated` matrix.
    `columns` names the reported values: with one name a class, each class's share of their sum, and with
    one name fewer, each class's ratio to the last. `keyword` is the argument that fixes those values.
    """

    title: str
    iqtree_name: str
    classes: tuple[int, ...] = ()
    free_frequencies: bool = True
    keyword: str = "exchangeabilities"
    columns: tuple[str, ...] = ()
    prior_subject: str = "the exchangeabilities"
    datatype: str = "dna"
    tabulated: bool = False
    ordered: bool = False
    source: str = ""

    @property
    def n_classes(self) -> int:
        return max(self.classes, default=0) + 1

    @property
    def reports_ratios(self) -> bool:
        return len(self.columns) < self.n_classes

    @property
    def usual_frequencies(self) -> str:
        return "own" if self.tabulated else "estimated" if self.free_frequencies else "equal"


@cache
def substitution_models() -> dict[str, ReversibleModel]:
    """Every model in the `substitution` package, by the name of its file, and the protein matrices."""
    names = [module.name for module in pkgutil.iter_modules(substitution.__path__)]
    models = {name: importlib.import_module(f"{substitution.__name__}.{name}").MODEL for name in names}
    for name, (title, source) in _PROTEIN_MATRICES.items():
        spelling = title if source else name.upper()
        models[name] = ReversibleModel(title, spelling, datatype="protein", tabulated=True, source=source)
    return models
