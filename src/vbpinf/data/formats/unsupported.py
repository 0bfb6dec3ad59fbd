"""Formats that people bring and that are not read, so that the refusal can name them."""

import re

_CONVERT = "Save the alignment as FASTA, PHYLIP or NEXUS."
_ALIGN = "Align the sequences, and save them as FASTA."

# How each begins, what it is, and what to do.
_UNSUPPORTED = (
    (r"@(?:HD|SQ)\t", "a SAM file of reads", _ALIGN),
    (r"@[^\n]*+\n[^\n]*+\n\+", "a FASTQ file of reads", _ALIGN),
    (r"LOCUS {2,}", "a GenBank record", _ALIGN),
    (r"ID {3}\S", "an EMBL or UniProt record", _ALIGN),
    (r"##gff-version", "a GFF file of annotations", _ALIGN),
    (r"#FormatVersion Mauve|> ?\d+:\d+-\d+ [+-] (?s:.*)\n=", "an XMFA genome alignment", _CONVERT),
    (r"(?:<\?xml[^>]*+>\s*+)?(?:<!--(?s:.*?)-->\s*+)*<beast\b", "a BEAST XML file", _CONVERT),
    (r"(?:<\?xml[^>]*+>\s*+)?<(?:nex:)?nexml\b", "a NeXML file", "Export it as NEXUS."),
    (r"(?:<\?xml[^>]*+>\s*+)?<phyloxml\b", "a phyloXML file", "Export it as Newick or NEXUS."),
    (r"<!doctype html|<html\b", "a web page", "Download the file itself, not the page that shows it."),
    (r"<\?xml", "an XML file", "Export it as FASTA, Newick or NEXUS."),
    (r'\{\s*+"', "a JSON file", "Export it as FASTA, Newick or NEXUS."),
    (r"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
)


def unsupported_format(text: str) -> str | None:
    """The cause for a refusal, if the text begins as one of those formats does."""
    head = text[: 2**16].lstrip()
    for opening, kind, cure in _UNSUPPORTED:
        if re.match(opening, head, re.IGNORECASE):
            return f"this is {kind}, which is not read. {cure}"
    return None
