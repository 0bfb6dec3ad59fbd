"""What a substitution model declares, and how one is found by its name."""

import importlib
import itertools
import pkgutil
from dataclasses import dataclass

from vbpinf.data.alphabet import STATES
from vbpinf.model import substitution

N_STATES = len(STATES)
PAIRS = tuple(itertools.combinations(STATES, 2))


@dataclass(frozen=True)
class ReversibleModel:
    """The rate from i to j is the exchangeability of the pair times the frequency of j.

    `classes` has a number for each of `PAIRS`; pairs with the same number share an exchangeability.
    `columns` names the reported values: with one name a class, each class's share of their sum, and with
    one name fewer, each class's ratio to the last. `keyword` is the argument that fixes those values.
    """

    title: str
    iqtree_name: str
    classes: tuple[int, ...]
    free_frequencies: bool = True
    keyword: str = "exchangeabilities"
    columns: tuple[str, ...] = ()
    prior_subject: str = "the exchangeabilities"

    @property
    def n_classes(self) -> int:
        return max(self.classes) + 1

    @property
    def reports_ratios(self) -> bool:
        return len(self.columns) < self.n_classes


def substitution_models() -> dict[str, ReversibleModel]:
    """Every model in the `substitution` package, by the name of its file."""
    names = [module.name for module in pkgutil.iter_modules(substitution.__path__)]
    return {name: importlib.import_module(f"{substitution.__name__}.{name}").MODEL for name in names}
