"""RAxML-style partition files: a line such as `GTR+G, gene1 = 1-999\\3, 2-999\\3` for each partition."""

import re

from vbpinf.data.faults import Fault, on_line, shown
from vbpinf.data.formats.rows import numbered_lines
from vbpinf.data.partitions.model_names import model_and_datatype
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.site_lists import parse_list

_LINE = re.compile(r"(?:((?:[^,={]|\{[^{}]*+\})++),)?([^=]*+)=([^=]++)")


def raxml_scheme(text: str, n_sites: int) -> Scheme:
    """Lines that begin with # are comments, and a title may come first."""
    subsets: list[Subset] = []
    for number, line in numbered_lines(text):
        line = line.partition("#")[0].strip().rstrip(";")
        if not line or (not subsets and "=" not in line and not re.search(r"[0-9]\s*-\s*[0-9]", line)):
            continue
        if not (found := _LINE.fullmatch(line)):
            raise Fault(f"expected a line such as `DNA, gene1 = 1-999`, and found {shown(line)}.", number)
        with on_line(number):
            model, datatype = model_and_datatype("".join(found[1].split())) if found[1] else (None, None)
            name = re.sub(r"(?i)^charset\s+", "", found[2].strip()) or f"part{len(subsets) + 1}"
            subsets.append(Subset(name, parse_list(found[3], n_sites), model, number, datatype))
    if not subsets:
        raise Fault("it is no NEXUS file, and has no line such as `DNA, gene1 = 1-999`.")
    return Scheme(subsets)
