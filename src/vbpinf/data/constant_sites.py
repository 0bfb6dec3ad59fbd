"""The constant sites that an alignment of SNPs lacks, put back from their counts."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

from vbpinf.data import limits
from vbpinf.data.alignment import Alignment
from vbpinf.data.alphabet import STATES
from vbpinf.data.layout import Layout
from vbpinf.data.statements import Origin, Statement
from vbpinf.errors import VbpinfError


def counts_of_constants(given: object) -> list[int]:
    """From a list or its text: the counts of A, C, G and T, or their sum."""
    words = re.findall(r"[^\s,/'()\[\]]+", str(given))
    if len(words) not in (1, len(STATES)) or not all(map(str.isdecimal, words)):
        raise VbpinfError(
            "constant_sites takes the numbers of sites of A, C, G and T, as in 90,60,60,90, or their sum; "
            f"not {','.join(words)}."
        )
    return [int(word) for word in words]


def with_constant_sites(
    alignment: Alignment, layout: Layout, counts: Sequence[int]
) -> tuple[Alignment, Layout]:
    """A weighted column for each base follows the others, whose numbers so stay as they were."""
    (partition, *others), n_sites = layout.partitions, alignment.n_sites
    if alignment.datatype != "dna" or others:
        raise VbpinfError("constant_sites is for DNA in one partition. Else put them in the alignment.")
    if alignment.weights:
        raise VbpinfError("The reference supplies the constant sites. Leave out constant_sites.")
    if n_sites + sum(counts) > limits.MAX_SITES:
        raise VbpinfError(f"constant_sites gives more than the limit of {limits.MAX_SITES:,} sites.")
    shared = ", shared out as the alignment's bases are" * (len(counts) == 1)
    if shared:
        seen = [1 + sum(row.count(base) for row in alignment.sequences) for base in STATES]
        ends = [counts[0] * so_far // sum(seen) for so_far in itertools.accumulate(seen, initial=0)]
        counts = [high - low for low, high in itertools.pairwise(ends)]
    added = {base: count for base, count in zip(STATES, counts, strict=True) if count}
    remark = f"Constant sites added{shared}: {', '.join(f'{n:,} {base}' for base, n in added.items()) or 0}."
    whole = replace(
        alignment,
        sequences=tuple(row + "".join(added) for row in alignment.sequences),
        regions=(),
        weights=(1,) * n_sites + tuple(added.values()),
        first_sites=(*range(n_sites), *itertools.accumulate(added.values(), initial=n_sites))[:-1],
    )
    partition = replace(partition, sites=(*partition.sites, *range(n_sites, whole.n_sites)))
    said = Statement(Origin("constant_sites="), "counts", "applied", remark)
    return whole, replace(layout.saying(said), partitions=(partition,))
