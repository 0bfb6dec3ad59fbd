"""Refuse, before a folder is made, a model that cannot be applied to the data."""

from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.data.alphabet import DNA
from vbpinf.data.faults import shown
from vbpinf.errors import VbpinfError
from vbpinf.folders.inputs import Inputs
from vbpinf.model.choices import candidates, choose
from vbpinf.runs.provenance import data_name


def check_models(config: dict[str, Any], inputs: Inputs) -> None:
    alignment = inputs.alignment
    try:
        choices = choose(config | candidates(config, inputs.layout)[0], inputs.layout)
        if any(choice.coding != "all" for choice in choices):
            from vbpinf.model.partitions import read_partitions  # Other runs do not wait for Numba here.

            read_partitions(alignment, inputs.layout, choices)
    except VbpinfError as error:
        evidence = _why_not_dna(alignment) if "is for DNA" in str(error) else ""
        raise VbpinfError(f"{data_name(config)}: {error}{evidence}") from None


def _why_not_dna(alignment: Alignment) -> str:
    for name, sequence in zip(alignment.taxa, alignment.sequences, strict=True):
        if foreign := DNA.foreign_symbols(sequence):
            found = f"Taxon {shown(name)} has {foreign[0]!r} at column {sequence.index(foreign[0]) + 1}"
            return f" {found}. Leave out model=, or give model=auto."
    return ""
