"""From the words that a partition file has for its models to those models, and where they differ at home."""

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import replace

from vbpinf.data.faults import Fault, listed
from vbpinf.data.model_names import DNA_MODELS, name_of
from vbpinf.data.partitions.model_words import ModelWord, read_word
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.site_model import SiteModel
from vbpinf.data.spelling import other_meaning
from vbpinf.data.statements import Fate
from vbpinf.data.text import local_path

_FREE_FREQUENCIES = [unequal.lower() for unequal, _ in DNA_MODELS.values()]


Speller = Callable[[str], tuple[SiteModel, str | None]]


def give_models(scheme: Scheme, typed: Container[str], spell: Speller) -> None:
    """Each subset's `word` becomes its model. A `typed` key settles the doubts about its part."""
    doubts: dict[tuple[Fate, str], list[Subset]] = {}
    for index, subset in enumerate(scheme.subsets):
        if subset.word is None:
            continue
        try:
            word = read_word(subset.word)
            model, coding = _model(word, scheme.source, typed, spell)
        except Fault as fault:
            doubts.setdefault(("refused", str(fault)), []).append(subset)
            continue
        datatype = subset.datatype or (None if word.head and "model" in typed else word.datatype)
        scheme.subsets[index] = subset._replace(model=model, coding=coding, datatype=datatype)
        for doubt in _doubts(subset.word, word, scheme.dialect, typed):
            doubts.setdefault(doubt, []).append(subset)
    for (fate, remark), subsets in doubts.items():
        # A file of hundreds of genes gets each remark once.
        others = f" It is the same for {listed([one.name for one in subsets[1:]])}." if subsets[1:] else ""
        scheme.report(subsets[0].line, str(subsets[0].word), fate, remark + others)


def _model(
    word: ModelWord, source: str, typed: Container[str], spell: Speller
) -> tuple[SiteModel | None, str | None]:
    if word.head is None:
        return None, "variable" if "ASC" in word.parts else None
    head = word.head
    if "{" not in head and (beside := local_path(source).parent / head[:250]).suffix and beside.is_file():
        head = str(beside)
    try:
        return spell("+".join([head, *word.parts]))
    except Fault:
        if "model" not in typed:
            raise
    # The typed model takes the place of a matrix that we lack, and the rest of the word still holds.
    model, coding = spell("+".join(["LG" if word.datatype == "protein" else "GTR", *word.parts]))
    return replace(model, name=None), coding


def _doubts(written: str, word: ModelWord, dialect: str, typed: Container[str]) -> Iterator[tuple[Fate, str]]:
    """What the program that the file was written for would do otherwise."""
    name = re.sub(r"^ASC_|[+{].*", "", written.upper()).strip()
    has_frequencies = any(part.upper().startswith("F") for part in word.parts)
    if word.has_multiplier:
        yield "warned", "the rate multiplier (+B) is estimated, whatever the file says."
    is_mk = word.datatype == "standard" and name not in ("GTR2", "JC2")
    if is_mk and not any(part.upper().startswith("ASC") for part in word.parts) and "coding" not in typed:
        usual = "Here Mk takes characters to be recorded only if they vary"
        yield "warned", f"{name} has no +ASC in IQ-TREE or RAxML. {usual}. Give coding=all to do as they do."
    if name.startswith("MULTI") or name == "MORPH" or (name in ("MK", "ORDERED") and dialect == "nexus"):
        yield "noted", "each character has its own number of states. IQ-TREE and RAxML give all the same."
    if name == "DNAF" and "rates" not in typed:
        cure = "Give rates=gamma, or the .best_scheme.nex file if there is one, which has the whole models."
        yield "warned", f"DNAF is GTR+F, and leaves the rates among sites to the command line. {cure}"
    if "model" in typed:
        return
    if name in ("DNA", "DNAX"):
        meaning = "GTR+G in RAxML-NG, and GTR in RAxML and IQ-TREE" if name == "DNA" else "GTR in RAxML"
        cure = "Give model=GTR+G to do as RAxML does."
        yield "warned", f"{name} means {meaning}. Here it leaves the model to model=. {cure}"
    elif name in ("AUTO", "AUTOF", "AUTOX"):
        yield "warned", f"{name} makes RAxML choose a matrix. Give model=auto to choose one here too."
    elif name in ("BIN", "BINX", "BINARY"):
        yield "warned", f"{name} has unequal frequencies in IQ-TREE and RAxML. Give model=GTR2 for that."
    elif dialect == "raxml" and (remark := other_meaning(written)):
        yield "warned", remark
    elif dialect == "nexus" and not has_frequencies and name_of(name) in _FREE_FREQUENCIES:
        yield "noted", "the frequencies are estimated, where IQ-TREE counts them. Write +F to count them."
