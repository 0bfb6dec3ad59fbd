"""Small alignments of every kind, with gaps and ambiguous cells, and models for them."""

import numpy as np

from vbpinf.data.alignment import Alignment, regions_of
from vbpinf.data.layout import Layout, Partition

_SYMBOLS = {"dna": ("ACGT", "-RYN"), "protein": ("ARNDCQEGHILKMFPSTWYV", "-BZJX")}


def columns(datatype, n_taxa, n_sites, generator, states=None, untidy=0.08):
    """Each taxon copies an earlier one, with changes. A standard character has up to `states` states."""
    plain, unclear = _SYMBOLS.get(datatype, ("0123456789", ["?", "{01}"]))
    limits = generator.integers(2, states + 1, n_sites) if states else np.full(n_sites, len(plain))
    rows = [generator.integers(limits)]
    for taxon in range(1, n_taxa):
        changed = generator.random(n_sites) < 0.25
        rows.append(np.where(changed, generator.integers(limits), rows[generator.integers(taxon)]))
    cells = np.array(list(plain), object)[np.array(rows)]
    hidden = generator.random(cells.shape) < untidy
    cells[hidden] = generator.choice(list(unclear), hidden.sum())
    return cells


def sample(n_taxa, *parts, seed=0, untidy=0.08, **layout):
    """An alignment and its layout, from each partition's data type, sites, model and optional coding."""
    generator, cells, partitions, datatypes = np.random.default_rng(seed), [], [], []
    for number, (datatype, n_sites, *choices) in enumerate(parts):
        cells.append(columns(datatype, n_taxa, n_sites, generator, 6 * (datatype == "standard"), untidy))
        sites = tuple(range(len(datatypes), len(datatypes) + n_sites))
        partitions.append(Partition(f"p{number}", sites, datatype, *choices))
        datatypes += [datatype] * n_sites
    regions, taxa = regions_of(datatypes), tuple(f"t{taxon}" for taxon in range(n_taxa))
    datatype = "mixed" if len(regions) > 1 else datatypes[0]
    alignment = Alignment(taxa, tuple(map("".join, np.hstack(cells))), (), datatype, regions)
    return alignment, Layout(tuple(partitions), **layout)


KINDS = {
    "protein": [("protein", 40, "mtMAM")],
    "protein with parameters": [("protein", 40, "WAG+FO+I+G")],
    "morphology": [("standard", 40, "MK+G")],
    "ordered and informative": [("standard", 40, "ORDERED", "informative")],
    "snps": [("dna", 60, "GTR+G+ASC")],
    "genes": [("dna", 50, "GTR+I+G"), ("dna", 9, "K80+G"), ("dna", 30, "JC"), ("dna", 20, "TN+F+I")],
    "mixed": [("standard", 25, "MK"), ("dna", 40, "HKY+G"), ("protein", 20, "LG+F+G"), ("dna", 30, "HKY+G")],
}
