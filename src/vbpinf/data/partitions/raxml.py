"""RAxML-style partition files: a line such as `GTR+G, gene1 = 1-999\\3, 2-999\\3` for each partition."""

import re

from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import numbered_lines
from vbpinf.data.partitions.model_words import is_first_column, is_model
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.site_lists import parse_list

_LINE = re.compile(r"(?:((?:[^,={]|\{[^{}]*+\})++),)?([^=]*+)=([^=]++)")
_FIRST_WORD = re.compile(r"((?:[^\s;:{]|\{[^{}]*+\})*+)[\s;:]*+(.*)")


def raxml_scheme(text: str, n_sites: int, source: str) -> Scheme:
    """Lines that begin with # are comments, and a title may come first."""
    scheme, is_title = Scheme(source=source, dialect="raxml"), True
    for number, line in numbered_lines(text):
        if not (line := line.partition("#")[0].replace('"', "").strip(" \t,;\xa0")):
            continue
        is_title = is_title and "=" not in line and not re.search(r"[0-9]\s*-\s*[0-9]", line)
        if is_title and not _begins_a_partition(line):
            scheme.report(number, line, "noted")
            continue
        with scheme.applying(number, line):
            if not (found := _LINE.fullmatch(line)):
                raise Fault(f"expected a line such as `DNA, gene1 = 1-999`, and found {shown(line)}.")
            name = re.sub(r"(?i)^charset\s+", "", found[2].strip())
            word, name = (found[1].strip(), name) if found[1] else _without_comma(name)
            sites = parse_list(found[3], n_sites)
            scheme.subsets.append(
                Subset(name or f"part{len(scheme.subsets) + 1}", sites, None, number, word=word)
            )
    if is_title:
        raise Fault("it is no NEXUS file, and has no line such as `DNA, gene1 = 1-999`.")
    _check_for_lost_models(scheme)
    return scheme


def _begins_a_partition(line: str) -> bool:
    first, comma, _ = line.partition(",")
    return is_first_column(first) if comma else is_model(first) and " " not in first


def _without_comma(name: str) -> tuple[str | None, str]:
    first, rest = _FIRST_WORD.findall(name)[0]
    return (first, rest) if is_first_column(first) and (rest or "+" in first) else (None, name)


def _check_for_lost_models(scheme: Scheme) -> None:
    """A line with no first column may have a misspelt or a lone model where its name should be."""
    some_have_one = any(one.word for one in scheme.subsets)
    for one in scheme.subsets:
        if one.word is None and some_have_one and " " in one.name:
            cause = f"{shown(one.name)} has no comma, and begins with no model. Write `MODEL, name = sites`."
            scheme.report(one.line, one.name, "refused", cause)
        elif one.word is None and (is_model(one.name) or " " in one.name):
            remark = (
                f"{shown(one.name)} is taken for a name. A model goes before a comma: `MODEL, name = sites`."
            )
            scheme.report(one.line, one.name, "warned" if is_model(one.name) else "noted", remark)
