"""Proteins, standard characters and mixtures."""

import dendropy
import pytest
from Bio.Data.IUPACData import extended_protein_values

from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.data.read_alignment import as_alignment, read_alignment
from vbpinf.errors import VbpinfError

TAXA = ("ant", "bee", "fly")
AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
MIXED = Alignment(TAXA, ("AC01{02}", "A{CT}1?0", "G-(1 3)00"), regions=(("dna", 0, 2), ("standard", 2, 5)))


def block(form, rows, title=""):
    size = f"nchar={len(rows[0].split()[-1])}"
    title = f"title {title};" if title else ""
    return (
        f"begin characters; {title} dimensions {size}; format {form};\nmatrix\n" + "\n".join(rows) + ";end;\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(text, datatype="auto"):
        (tmp_path / "a").write_text(text)
        return read_alignment(tmp_path / "a", datatype)

    return read


def test_amino_acids_follow_biopythons_table():
    meanings = {code: of for code, of in extended_protein_values.items() if code not in "UO"}
    meanings |= dict.fromkeys("-?*UO", AMINO_ACIDS)
    codes = "".join(meanings)
    alignment = Alignment(TAXA, (codes, codes.lower(), codes))
    expected = [sum(1 << AMINO_ACIDS.index(state) for state in states) for states in meanings.values()]
    assert alignment.datatype == "protein"
    assert alignment.state_sets().tolist() == [expected] * 3


def test_a_character_has_states_up_to_its_highest():
    assert MIXED.datatype == "mixed"
    assert MIXED.state_counts().tolist() == [4, 4, 4, 2, 3]
    assert MIXED.state_sets().tolist() == [[1, 2, 1, 2, 5], [1, 10, 2, 3, 1], [4, 15, 10, 1, 1]]
    assert Alignment(TAXA, ("V?", "0?", "??"), datatype="standard").state_sets()[2].tolist() == [2**32 - 1, 3]


def test_subsets_and_stored_forms_keep_every_state():
    assert Alignment(**MIXED.as_plain()) == MIXED
    some = MIXED.subset([2, 0, 1], [4, 0, 2])
    assert (some.state_sets() == MIXED.state_sets()[[2, 0, 1]][:, [4, 0, 2]]).all()
    layout = Layout.of(MIXED)
    assert [(one.name, one.sites) for one in layout.partitions] == [("dna", (0, 1)), ("standard", (2, 3, 4))]


def test_the_checksum_sees_the_datatype_and_polymorphism():
    rows = dict(zip(TAXA, ("AC", "AG", "A?"), strict=True))
    kinds = [as_alignment(rows, datatype) for datatype in ("dna", "protein", "standard")]
    kinds.append(as_alignment(rows | {"fly": "A{CG}"}, "protein"))
    assert len({alignment.checksum for alignment in kinds}) == 4


@pytest.mark.parametrize(
    ("datatype", "sequences"),
    [("protein", ("MKLEFPQW", "MKIEF-QW", "MRLEXPQY")), ("standard", ("0102?", "1100-", "01011"))],
)
def test_every_format_tells_the_datatype(read, datatype, sequences):
    expected = Alignment(TAXA, sequences, datatype=datatype)
    rows = [f"{name} {sequence}" for name, sequence in zip(TAXA, sequences, strict=True)]
    lines = "\n".join(rows)
    texts = [">" + "\n>".join(rows).replace(" ", "\n"), f"3 {expected.n_sites}\n{lines}", f"CLUSTAL\n{lines}"]
    texts += [
        f"3 {expected.n_sites}\n" + "\n".join(row[:3].ljust(10) + row[4:6] + " " + row[6:] for row in rows)
    ]
    texts += ["#NEXUS\n" + block(form, rows) for form in ("gap=-", f"datatype={datatype}")]
    texts += ["#mega\n#" + "\n#".join(rows), f"# STOCKHOLM 1.0\n{lines}\n//"]
    for text in texts:
        assert read(text) == read(text, datatype) == expected, text


def test_fasta_may_hold_sets_of_states(read):
    standard = MIXED.subset(sites=[2, 3, 4])
    assert read(">{}\n01{{02}}\n>{}\n1?0\n>{}\n(13)00\n".format(*TAXA)) == standard


@pytest.mark.parametrize(
    ("form", "cells"),
    [
        ('symbols="a b c"', "a B {ac}"),
        ('symbols="a~c"', "a b (a,c)"),
        ('respectcase symbols="a A x"', "a A {ax}"),
        ('symbols="2 1 0" equate="z={02}"', "0 1 z"),
    ],
)
def test_declared_symbols(read, form, cells):
    rows = [f"{name} {cell}" for name, cell in zip(TAXA, cells.split(), strict=True)]
    assert read("#NEXUS\n" + block(f"datatype=standard {form}", rows)).state_sets().T.tolist() == [[1, 2, 5]]


def test_a_protein_may_call_n_missing_only_by_saying_so(read):
    rows = ["ant NL", "bee NE", "fly NF"]
    assert read("#NEXUS\n" + block("datatype=protein", rows)).sequences[0] == "NL"
    assert read("#NEXUS\n" + block("datatype=protein missing=N", rows)).sequences[0] == "?L"


GENE = block("datatype=dna", ["'red ant' AC", "bee AG", "fly AT"], "COI")
SHAPES = block("datatype=standard", ["bee 1", "red_ant 0", "fly 1"])


def test_several_dna_matrices_are_partitions(read):
    alignment = read("#NEXUS\n" + GENE + block("datatype=rna", ["fly UUU", "gnu CCC", "Red_ant GGG"]))
    assert alignment == Alignment(("red ant", "bee", "fly", "gnu"), ("ACGGG", "AG???", "ATTTT", "??CCC"))
    assert "lack 'bee', 'gnu'" in alignment.warnings()[0]
    partitions = Layout.of(alignment).partitions
    assert [(one.name, one.sites) for one in partitions] == [("COI", (0, 1)), ("matrix2", (2, 3, 4))]


def test_a_lone_dna_matrix_is_joined_to_others_only_on_request(read):
    text = "#NEXUS\n" + GENE + SHAPES
    assert read(text).sequences == ("AC", "AG", "AT")
    assert "line 8 is of another datatype, and not used. Give partitions=own" in read(text).warnings()[0]
    assert read(text, "standard").sequences == ("1", "0", "1")
    assert (read(text, "mixed").sequences, read(text, "mixed").warnings()) == (("AC0", "AG1", "AT1"), [])


def test_a_mixed_matrix_is_not_forced_into_one_type(read):
    with pytest.raises(VbpinfError, match="mixes dna and standard. Leave out datatype=dna"):
        read("#NEXUS\n" + block("datatype=mixed(dna:1,standard:2)", ["a A0", "b C1", "c G0"]), "dna")


@pytest.mark.parametrize("name", ["avian_ovomucoids.nex", "prot_M126.phy"])
def test_real_proteins_as_dendropy_reads_them(shared, name):
    path = shared / "data/real" / name
    options = {"schema": "nexus", "preserve_underscores": True} if "nex" in name else {"schema": "phylip"}
    matrix = dendropy.ProteinCharacterMatrix.get(path=path, **options)
    expected = {taxon.label: str(sequence) for taxon, sequence in matrix.items()}
    alignment = read_alignment(path)
    assert dict(zip(alignment.taxa, alignment.sequences, strict=True)) == expected


def test_every_real_file_has_its_published_size(shared):
    for line in (shared / "data/real/SOURCES.tsv").read_text().splitlines()[1:]:
        name, taxa, sites, kind = line.split("\t")[:4]
        alignment = read_alignment(shared / "data/real" / name)
        datatype = kind if kind in ("protein", "mixed") else "dna"
        assert (alignment.n_taxa, alignment.n_sites, alignment.datatype) == (int(taxa), int(sites), datatype)
