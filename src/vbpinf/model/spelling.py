"""Models as IQ-TREE spells them, such as GTR+I+G4, in any letter case."""

import re
from pathlib import PurePath
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.model.reversible import substitution_models

# Names that stand for a choice made later: by the data type, or by ranking models.
OPEN_NAMES = ("default", "auto", "mixed")
FREQUENCY_PARTS = {"empirical": "F", "estimated": "FO", "equal": "FQ"}
_OTHER_NAMES = {"k2p": "k80", "hky85": "hky", "trn": "tn93", "jones": "jtt", "blosum": "blosum62"}
_OTHER_NAMES |= {"mtrev24": "mtrev"}
_RATES = {"": "equal", "G": "gamma", "I": "invariant", "GI": "invgamma"}
_PARTS = "+I, +G, +G<categories>, +E, +F, +FO, +FQ and +ASC"


def spelled_keys(text: str) -> dict[str, Any]:
    """The dotted keys that a spelling sets. `rates` is among them only if it has +I, +G or +E."""
    head, *parts = re.split(r"\+(?![^{]*\}|.*[/\\])", text.strip())
    keys = _substitution_keys(head, text)
    variation: list[str] = []
    frequencies = {part: name for name, part in FREQUENCY_PARTS.items()} | {"FC": "empirical"}
    for part in parts:
        word = part.upper()
        if gamma := re.fullmatch(r"G([0-9]{0,4})", word):
            variation.append("G")
            keys |= {"rates.categories": int(gamma[1])} if gamma[1] else {}
        elif word in ("I", "E"):
            variation.append(word)
        elif word in frequencies and "model.frequencies" not in keys:
            keys["model.frequencies"] = frequencies[word]
        elif word == "ASC":
            keys["coding"] = "variable"
        elif word in frequencies:
            raise VbpinfError(f"The model {text} chooses its frequencies twice.")
        else:
            raise VbpinfError(f"The model {text} has the part +{part}, which vbpinf lacks. It has {_PARTS}.")
    if variation:
        if (kinds := "" if variation == ["E"] else "".join(sorted(variation))) not in _RATES:
            raise VbpinfError(f"The model {text} chooses its rates among sites twice.")
        keys["rates"] = _RATES[kinds]
    return keys


def _substitution_keys(head: str, text: str) -> dict[str, Any]:
    models = substitution_models()
    names = {model.iqtree_name.lower(): name for name, model in models.items()} | _OTHER_NAMES
    names |= {name: name for name in (*models, *OPEN_NAMES)}
    if head.lower() in names:
        return {"model": names[head.lower()]}
    if "{" in head:
        raise VbpinfError(f"The model {text} fixes values in braces. vbpinf infers them: leave them out.")
    if PurePath(head).suffix.lower() in (".dat", ".paml", ".txt") or PurePath(head).name != head:
        return {"model": "paml", "model.file": head}
    choices = ", ".join(sorted([*models, *OPEN_NAMES]))
    raise VbpinfError(f"model={head} is not known. Choose from {choices}, or give a PAML file's path.")
