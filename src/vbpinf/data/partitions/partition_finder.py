"""PartitionFinder's best_scheme.txt: a table of models, and then the same subsets for several programs."""

import re

from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import numbered_lines
from vbpinf.data.partitions.model_words import is_model
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.site_lists import parse_list
from vbpinf.data.statements import Fate

TABLE = re.compile(r"^\s*Subset\s*\|\s*Best Model\s*\|", re.IGNORECASE | re.MULTILINE)

_ROW = re.compile(r"([0-9]{1,9})\s*\|([^|]*)\|(.*)")
# A `charset`, or a line for RAxML, in which version 1 calls the subsets p1, p2 and so on.
_SITES = re.compile(r"(?i)(?:charset\s+|[^,=|]+,\s*)((?:subset|p)([0-9]{1,9}))\s*=([^;]*);?")
_LABEL = re.compile(r"(?i)([^\s,=:]+)\s*:\s*subset([0-9]{1,9})\b")


def partition_finder_scheme(text: str, n_sites: int, source: str) -> Scheme:
    """The table has the models. Those of the block for MrBayes are only the nearest that MrBayes has."""
    scheme = Scheme(source=source, dialect="partitionfinder")
    subsets: dict[str, Subset] = {}
    for number, line in numbered_lines(text):
        line = line.strip()
        with scheme.applying(number, line):
            if row := _ROW.fullmatch(line):
                if row[1] in subsets:
                    raise Fault(f"the table has subset {row[1]} twice. Keep one scheme in the file.")
                subsets[row[1]] = Subset(f"Subset{row[1]}", (), None, number, word=row[2].strip())
            elif found := _SITES.fullmatch(line):
                subset, sites = _in_table(subsets, found[2]), parse_list(found[3], n_sites)
                if subset.sites and subset.sites != sites:
                    raise Fault(f"{found[1]} has other sites here than above. Make them agree.")
                subsets[found[2]] = subset._replace(name=found[1], sites=sites)
            elif line.lower().startswith("charpartition"):
                for label, key in _LABEL.findall(line):
                    if (
                        is_model(label)
                        and label.upper() != (word := str(_in_table(subsets, key).word)).upper()
                    ):
                        raise Fault(f"Subset{key} has {shown(label)} here, and {shown(word)} in the table.")
            else:
                scheme.report(number, line, *_fate_of_other(line))
    scheme.subsets = list(subsets.values())
    for subset in scheme.subsets if not scheme.is_refused else ():
        if not subset.sites:
            cause = f"no `charset` or RAxML line lists the sites of {subset.name}. Is the file cut short?"
            scheme.report(subset.line, subset.name, "refused", cause)
    if not subsets:
        raise Fault("its table of subsets is empty.")
    return scheme


def _in_table(subsets: dict[str, Subset], key: str) -> Subset:
    if key not in subsets:
        raise Fault(f"the table above has no subset {key}.")
    return subsets[key]


def _fate_of_other(line: str) -> tuple[Fate, str]:
    if re.fullmatch(r"branchlengths\s*:\s*unlinked", line):
        return "warned", "the scheme was chosen with unlinked branch lengths. Here partitions share them."
    if re.match(r"(?i)begin\s+mrbayes", line):
        return "noted", "the models are those of PartitionFinder's table, not of its block for MrBayes."
    if re.match(r"(?i)(?:exset|exclude|typeset|ctype|charset)\b", line):
        return "warned", f"{shown(line)} is not of PartitionFinder's writing, and is not applied."
    return "noted", ""
