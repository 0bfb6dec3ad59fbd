"""A model's data, partitions and constraints as IQ-TREE's files and options."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vbpinf.data.alphabet import ALPHABETS
from vbpinf.model.coding import is_recorded
from vbpinf.model.joint import PhyloModel
from vbpinf.model.partitions import PartitionData
from vbpinf.numerics.arrays import Ints

_SEQUENCE_TYPES = {"dna": "DNA", "protein": "AA", "standard": "MORPH"}


def iqtree_input(model: PhyloModel, names: Sequence[str | None]) -> tuple[dict[str, str], list[str]]:
    """The files' texts by name, and the options that read them. Taxa whose name is None are left out.

    Version 1 knows only these spellings of the options, and later versions still accept them.
    """
    rows, files, described = [row for row, name in enumerate(names) if name], {}, []
    for index, partition in enumerate(model.partitions):
        codes, sets = _written(partition, rows)
        files[f"p{index}.fasta"] = "".join(
            f">{names[row]}\n{row_codes}\n" for row, row_codes in zip(rows, codes, strict=True)
        )
        # IQ-TREE refuses +ASC if a site may be constant, as one may without its polymorphic cells.
        varies = is_recorded(sets, int(partition.state_counts.max()), "variable").all()
        spelling = (partition.choice if varies else replace(partition.choice, coding="all")).spelling
        spelling = re.sub(r"\+LN(\d+)(\{.*?\})?", r"+G\1", spelling)  # IQ-TREE has no lognormal rates.
        if partition.choice.substitution.averaged:  # Any one of its models does for finding trees.
            head = partition.choice.substitution.iqtree_name
            spelling = spelling.replace(head, "GTR" if partition.datatype == "dna" else "WAG", 1)
        if matrix := partition.choice.model.matrix:
            files[f"p{index}.dat"] = " ".join(map(str, matrix))
            spelling = spelling.replace("PAML", f"p{index}.dat")
        binary = partition.choice.model.name == "binary"
        described.append(("BIN" if binary else _SEQUENCE_TYPES[partition.datatype], spelling))
    options = ["-s", "p0.fasta", "-st", described[0][0], "-m", described[0][1]]
    if len(described) > 1:
        charsets = "".join(f"charset p{i} = p{i}.fasta:{kind}, *;\n" for i, (kind, _) in enumerate(described))
        models = ", ".join(f"{spelling}:p{i}" for i, (_, spelling) in enumerate(described))
        files["sets.nex"] = f"#nexus\nbegin sets;\n{charsets}charpartition models = {models};\nend;\n"
        options = ["-spp" if model.space.rate_block else "-q", "sets.nex"]
    if len(model.constraints):
        files["constraints.nwk"] = model.constraints.newick(names)
        options += ["-g", "constraints.nwk"]
    return files, options


def _written(partition: PartitionData, rows: list[int]) -> tuple[list[str], Ints]:
    """The rows as text, and the state sets that the text means. A set with no code is written as missing."""
    code_of = {states: code for code, states in ALPHABETS[partition.datatype].set_of_code.items()}
    sets, everything = partition.state_sets[rows], (1 << partition.state_counts) - 1
    distinct = np.unique(sets)
    table = np.frombuffer("".join(code_of.get(int(states), "?") for states in distinct).encode(), np.uint8)
    codes = np.where(sets == everything, np.uint8(ord("?")), table[np.searchsorted(distinct, sets)])
    return [row.tobytes().decode() for row in codes], np.where(codes == ord("?"), everything, sets)
