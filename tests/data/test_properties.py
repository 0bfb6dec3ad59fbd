"""Whatever is written reads back unchanged, and a damaged file gives a result or a message."""

import gzip
import random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from vbpinf.data.alignment import Alignment
from vbpinf.data.formats.fasta import names_in_headers
from vbpinf.data.newick import parse_tree
from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.read_trees import read_topologies
from vbpinf.data.write_trees import format_newick, format_sample, format_trprobs, quote_name
from vbpinf.errors import VbpinfError
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import canonical, tally

SEEDED = settings(max_examples=60, derandomize=True, database=None, deadline=None)
ANY_NAME = st.one_of(
    st.text(st.characters(exclude_categories=["Cc", "Cs", "Zl", "Zp"]), min_size=1, max_size=14),
    st.text("aAcC_ 12'\"[](){}:;,=/\\>#&*.-", min_size=1, max_size=12),
    st.sampled_from(["end", "matrix", "tree", "#NEXUS", "[&W 2]", "1", "2", "3", "ACGT"]),
).filter(str.strip)
TRIMMED = ANY_NAME.map(lambda name: name.replace("\ufeff", "x").strip())
ONE_WORD = TRIMMED.map(lambda name: "".join(name.split()))
NO_HEADER = ONE_WORD.filter(lambda name: name[0] != ">")


def blocks(alignment, width, label, label_later):
    """Interleaved lines."""
    return "\n".join(
        "".join(
            (label(name) if label_later or not start else "") + sequence[start : start + width] + "\n"
            for name, sequence in zip(alignment.taxa, alignment.sequences, strict=True)
        )
        for start in range(0, alignment.n_sites, width)
    )


def wrapped(alignment, width, label):
    return "".join(
        label(name)
        + "".join(sequence[start : start + width] + "\n" for start in range(0, len(sequence), width))
        for name, sequence in zip(alignment.taxa, alignment.sequences, strict=True)
    )


def phylip(alignment, rows):
    return f" {alignment.n_taxa} {alignment.n_sites}\n{rows}"


def nexus(alignment, rows, form=""):
    size = f"ntax={alignment.n_taxa} nchar={alignment.n_sites}"
    return f"#NEXUS\nbegin data;\ndimensions {size};\nformat datatype=dna {form};\nmatrix\n{rows};\nend;\n"


def spaced(name):
    return name + " "


def padded(name):
    return name.ljust(10)


def quoted(name):
    return quote_name(name) + " "


STRICT = TRIMMED.map(lambda name: name[:10].strip()).filter(lambda name: name[0] != ">")
# The names that each format can hold, and its writer.
FORMATS = {
    "fasta": (TRIMMED, lambda a, width: wrapped(a, width, ">{}\n".format)),
    "relaxed sequential": (NO_HEADER, lambda a, width: phylip(a, wrapped(a, width, spaced))),
    "relaxed interleaved": (NO_HEADER, lambda a, width: phylip(a, blocks(a, width, spaced, False))),
    "strict sequential": (STRICT, lambda a, width: phylip(a, wrapped(a, width, padded))),
    "strict interleaved": (STRICT, lambda a, width: phylip(a, blocks(a, width, padded, False))),
    "nexus": (ANY_NAME, lambda a, width: nexus(a, wrapped(a, width, quoted))),
    "nexus interleaved": (ANY_NAME, lambda a, width: nexus(a, blocks(a, width, quoted, True), "interleave")),
    "mega": (
        ONE_WORD.filter(lambda name: not set(name) & set('[]{}!"#')),
        lambda a, width: "#mega\n!Title t;\n" + blocks(a, width, "#{} ".format, True),
    ),
    "clustal": (NO_HEADER, lambda a, width: "CLUSTAL W\n\n" + blocks(a, width, spaced, True)),
    "stockholm": (
        ONE_WORD.filter(lambda name: name[0] != "#"),
        lambda a, width: f"# STOCKHOLM 1.0\n{blocks(a, width, spaced, True)}//\n",
    ),
}


def random_alignment(taxa, n_sites, generator):
    return Alignment(
        taxa, ["".join(generator.choices("ACGT" * 3 + "RYSWKMBDHVN-?", k=n_sites)) for _ in taxa]
    )


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@pytest.mark.parametrize("form", FORMATS)
@SEEDED
@given(st.data(), st.integers(1, 40), st.integers(1, 40), st.integers(0, 999))
def test_alignments_round_trip(path, form, data, n_sites, width, seed):
    names, write = FORMATS[form]
    taxa = data.draw(st.lists(names, min_size=3, max_size=6, unique=True))
    assume(form != "fasta" or names_in_headers(taxa) == taxa)
    alignment = random_alignment(taxa, n_sites, random.Random(seed))
    path.write_text(write(alignment, width), encoding="utf-8")
    try:
        assert read_alignment(path) == alignment
    except VbpinfError as error:
        assert form.startswith(("relaxed", "strict")) and "PHYLIP file is ambiguous" in str(error)


@SEEDED
@given(
    st.lists(ANY_NAME, min_size=3, max_size=9, unique=True), st.sets(st.integers(0, 2)), st.integers(0, 999)
)
def test_trees_round_trip(path, taxa, outgroup, seed):
    generator = np.random.default_rng(seed)
    children = random_topologies(len(taxa), 4, generator)
    lengths = generator.exponential(size=(4, 2 * len(taxa) - 3))
    tree, tree_lengths = parse_tree(format_newick(children[0], taxa, lengths[0], list(outgroup)), taxa)
    assert (tree == children[0]).all() and tree_lengths == pytest.approx(lengths[0])

    expected = tally(children, np.full(4, 0.25))
    for text in (format_sample(children, taxa, lengths)[0], format_trprobs(expected, taxa, list(outgroup))):
        path.write_text(text, encoding="utf-8")
        found = read_topologies(path, taxa)
        assert (found.children == expected.children).all() and found.weights == pytest.approx(
            expected.weights
        )


def mutated(data, generator):
    data = bytearray(data)
    for _ in range(generator.randint(1, 3)):
        start = generator.randrange(len(data) + 1)
        source = generator.randrange(len(data) + 1)
        symbol = bytes([generator.choice(b"()[]{},;:='\"\n >#.-*0159Ae\0\xff")])
        insert = generator.choice([b"", symbol, symbol, symbol * 50, data[source : source + 30]])
        data[start : start + generator.choice([0, 0, 1, 1, 1, 5, 20, 10**6])] = insert
    return bytes(data)


def outcomes(read, text, path, count=300):
    """The results for damaged copies of a text. Any exception but a one-line VbpinfError fails the test."""
    generator = random.Random(text)
    sound = [text.encode()] * 8 + [text.encode("utf-16"), gzip.compress(text.encode(), mtime=0)]
    results = []
    for _ in range(count):
        path.write_bytes(mutated(generator.choice(sound), generator))
        try:
            results.append(read(path))
        except VbpinfError as error:
            assert len(str(error).splitlines()) == 1 and len(str(error)) < 1000
    assert 0 < len(results) < count
    return results


TAXA = ("ant", "b'2", "3", "Dé", "e_e")


@pytest.mark.parametrize("form", FORMATS)
def test_damaged_alignments(path, form):
    text = FORMATS[form][1](random_alignment(TAXA, 14, random.Random(0)), 8)
    text = text.replace("datatype=dna", 'datatype=dna gap=- matchchar=. equate="Z={AG}"')
    for alignment in outcomes(read_alignment, text, path):
        assert alignment.state_sets().all()


def test_damaged_trees(path):
    children = random_topologies(5, 3, np.random.default_rng(0))
    newick = format_newick(children[0], TAXA, np.ones(7))
    weighted = format_trprobs(tally(children), TAXA)
    for text in (3 * newick, format_sample(children, TAXA, np.ones((3, 7)))[0], weighted):
        for found in outcomes(lambda path: read_topologies(path, TAXA), text, path):
            assert (canonical(found.children)[0] == found.children).all()
            assert found.weights.sum() == pytest.approx(1)
    for _, lengths in outcomes(
        lambda path: parse_tree(path.read_text("utf-8", "replace"), TAXA), newick, path
    ):
        assert np.isfinite(lengths).all() and (lengths >= 0).all()
