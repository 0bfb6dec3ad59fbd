"""The partition files that other programs write, and the slips that people make in them."""

import random
import re
import subprocess

import pytest
from composing import COMPOSER

import vbpinf
from vbpinf.cli.arguments import parse_arguments
from vbpinf.data.alignment import Alignment
from vbpinf.data.joining import remarks_on_joining
from vbpinf.data.partitions.choose import read_layout
from vbpinf.data.partitions.sources import names_alignments, read_data
from vbpinf.data.spelling import read_spelling
from vbpinf.errors import VbpinfError
from vbpinf.resolving.analysis import resolve

DNA = Alignment(("a", "b", "c"), ("ACGTACGTA",) * 3)
PROTEIN = Alignment(DNA.taxa, ("MKLVEFPQW",) * 3)
STANDARD = Alignment(DNA.taxa, ("010101010", "101010101", "111111111"))
CHARSETS = "charset a = 1-6;\ncharset b = 7-9;\n"
REPORT = """Settings used

branchlengths     : linked
models            : JC, K80, GTR+I+G+X

Subset | Best Model | # sites | subset id | Partition names
1      | TRN+G+X    | 6       | 1c25      | gene_1, gene_2
2      | HKY+I      | 3       | b8eb      | gene_3

Scheme_5 = (gene_1, gene_2) (gene_3);
begin sets;
	charset Subset1 = 1-6;
	charset Subset2 = 7-9;
	charpartition PartitionFinder = Group1:Subset1, Group2:Subset2;
end;
Warning: don't trust every model
#nexus
begin sets;
	charpartition PartitionFinder = TRN+G+X:Subset1, HKY+I:Subset2;
end;
DNA, Subset1 = 1-3, 4-6
DNA, Subset2 = 7-9
begin mrbayes;
	lset applyto=(1) nst=6 rates=gamma;
end;
"""
FIRST_VERSION = """Subset | Best Model | Subset Partitions | Subset Sites | Alignment
1 | TrN+G+X | gene_1 | 1-6 | ./a.phy
2 | HKY+I | gene_3 | 7-9 | ./b.phy

DNA, p1 = 1-6
DNA, p2 = 7-9
"""


def sets(commands):
    return f"#nexus\nbegin sets;\n{commands}\nend;\n"


@pytest.fixture
def file(tmp_path):
    def file(text, name="parts"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return file


def models(layout):
    return [(one.model, one.coding) for one in layout.partitions]


def spelt(*spellings):
    return [read_spelling(one) for one in spellings]


def remarks(layout, fate):
    return " ".join(one.sentence for one in layout.statements if one.fate == fate and one.remark)


SOUND = {
    "partitionfinder": REPORT,
    "partitionfinder 1": FIRST_VERSION,
    "modeltest-ng": "TrN+G4+FO, a = 1-6\nHKY+I, b = 7-9\n",
    "no comma": "TN+FO+G a = 1-6\nHKY+I\tb = 7-9\n",
    "no name": "TN+FO+G = 1-6\nHKY+I = 7-9\n",
    "iq-tree": sets(
        "charset a = , 1-3  4-6;\ncharset b = DNA, 7-9;\ncharpartition m =\nTN+FO+G: a{1.2},\nHKY+I: b{2};"
    ),
    "titled": "My genes\n" + CHARSETS + "charpartition m = TN+FO+G: a, HKY+I: b;",
    "models first": sets(CHARSETS + "charpartition m = TN+FO+G:a, HKY+I:b;\npartition m = 2: a, b;"),
    "models last": sets(CHARSETS + "charpartition m = 1:a, 2:b;\ncharpartition M = TN+FO+G:a, HKY+I:b;"),
}


@pytest.mark.parametrize("kind", SOUND)
def test_each_programs_file_gives_its_models(file, kind):
    layout = read_layout(DNA, file(SOUND[kind]))
    assert [one.sites for one in layout.partitions] == [(0, 1, 2, 3, 4, 5), (6, 7, 8)]
    assert [(one.model.name, one.model.rates) for one in layout.partitions] == [
        ("tn93", "gamma"),
        ("hky", "invariant"),
    ]
    assert not remarks(layout, "warned")


@pytest.mark.parametrize(
    ("alignment", "word", "spelling"),
    [
        (DNA, "DNAF", "GTR+F"),
        (DNA, "ASC_DNAF", "GTR+F+ASC"),
        (DNA, "HKY+G4m+BU{1.5}", "HKY+G4"),
        (PROTEIN, "DAYHOFF", "DAYHOFF"),
        (PROTEIN, "DAYHOFFF", "DAYHOFF+F"),
        (STANDARD, "MULTISTATE+G+A", "MK+G+ASC"),
        (STANDARD, "ORDERED+ASC", "ORDERED+ASC"),
        (STANDARD, "MULTI5_MK+G", "MK+G"),
    ],
)
def test_raxmls_first_column(file, alignment, word, spelling):
    assert models(read_layout(alignment, file(f"{word}, a = 1-9"))) == spelt(spelling)


@pytest.mark.parametrize(
    ("alignment", "word", "key", "cure"),
    [
        (DNA, "DNA", "model", "model=GTR+G"),
        (DNA, "DNAF", "rates", "rates=gamma"),
        (DNA, "TIM2+G4", "model", "TIM2+FE"),
        (PROTEIN, "AUTO", "model", "model=auto"),
        (STANDARD, "MK", "coding", "coding=all"),
    ],
)
def test_a_word_that_means_something_else_at_home_is_warned_of_until_its_key_is_typed(
    file, alignment, word, key, cure
):
    path = file(f"{word}, a = 1-6\n{word}, b = 7-9")
    assert remarks(read_layout(alignment, path), "warned").count(cure) == 1
    assert not remarks(read_layout(alignment, path, {key}), "warned")


def test_a_binary_model_is_not_warned_of_as_mk_is(file):
    assert not remarks(read_layout(STANDARD, file("GTR2+G, a = 1-6\nMK+ASC, b = 7-9")), "warned")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sets(CHARSETS + "charpartiton m = HKY:a, GTR:b;"), "line 5: 'charpartiton' is no command"),
        (sets(CHARSETS + "char partition m = HKY:a, GTR:b;"), "line 5: 'char' is no command"),
        (sets(CHARSETS + "charpartition m = HKY:a GTR:b;"), "line 5: a comma or a semicolon is missing"),
        (sets(CHARSETS + "charpartition m = HKY:a,\nGRT:b;"), "line 6: 'GRT' is no model"),
        (sets(CHARSETS + "# models\ncharpartition m = HKY:a, GTR:b;"), "line 5: a semicolon is missing"),
        (sets(CHARSETS[:-2] + "\ncharpartition m = HKY:a, GTR:b;"), "line 4: this command runs into"),
        (
            sets(CHARSETS + "charpartition m = HKY:a, GTR:b;\ncharpartition m = JC:a, JC:b;"),
            "line 6: .*namesake",
        ),
        (sets("charset a = 1-6;\ncharset a = 7-9;"), "line 4: the set 'a' is defined again"),
        ("HKY, a = 1-6\nGRT b = 7-9", "line 2: 'GRT b' has no comma"),
        ("GRT+G, a = 1-6\nCODON, b = 7-8", "(?s)3 things.*line 1.*line 2.*no partition holds site 9"),
        (REPORT.replace("TRN+G+X:", "JC:"), "line 19: Subset1 has 'JC' here"),
        (REPORT.replace("1-3, 4-6", "1-3"), "line 21: Subset1 has other sites"),
        (REPORT[: REPORT.index("Scheme_5")], "line 7: no `charset`"),
    ],
)
def test_a_slip_is_refused_at_its_line(file, text, message):
    with pytest.raises(VbpinfError, match=message):
        read_layout(DNA, file(text))


def test_a_gene_is_not_taken_for_a_model(file):
    layout = read_layout(DNA, file(sets("charpartition p = gyrB: 1-6, COI+COII: 7-9;")))
    assert [(one.name, one.model) for one in layout.partitions] == [("gyrB", None), ("COI+COII", None)]


def test_a_matrix_that_is_lacking_is_refused_at_its_line_with_ways_on(file):
    text = sets(CHARSETS + "charpartition m = LG:a,\nstmtREV+I:b;")
    with pytest.raises(VbpinfError, match="parts, line 6: stmtREV is a matrix that vbpinf lacks.*PAML"):
        read_layout(PROTEIN, file(text))
    model = read_layout(PROTEIN, file(text), {"model"}).partitions[1].model
    assert (model.name, model.rates) == (None, "invariant")
    beside = file("1 " * 190 + "0.05 " * 20, "mine.dat")
    keys = {"data": None, "partitions": file(text.replace("stmtREV", "mine.dat"))}
    assert resolve(COMPOSER.compose(keys, PROTEIN), PROTEIN).choices[1].model.file == beside


@pytest.mark.parametrize("kind", ["modeltest-ng", "iq-tree", "partitionfinder"])
def test_no_slip_of_one_character_loses_a_model_in_silence(file, kind):
    text, outcomes = SOUND[kind], set()
    generator = random.Random(0)
    for _ in range(400):
        at = generator.randrange(len(text))
        slipped = text[:at] + generator.choice(["", "", " ", ",", ";", "x", "\n"]) + text[at + 1 :]
        try:
            layout = read_layout(DNA, file(slipped))
        except VbpinfError as error:
            assert "parts" in str(error)
            outcomes.add("refused")
        else:
            assert all(one.model for one in layout.partitions) or remarks(layout, "warned"), slipped
            outcomes.add("read")
    assert outcomes == {"refused", "read"}


@pytest.mark.parametrize("kind", SOUND)
def test_every_line_that_says_something_has_a_fate(file, kind):
    text = SOUND[kind]
    if text.startswith("#nexus"):
        text = text.replace("end;", "wtset * w = 2: 1-3;\ntaxset t = 1 2;\nfrobnicate;\nend;")
    lines = {one.origin.line for one in read_layout(DNA, file(text)).statements}
    for number, line in enumerate(text.split("\n"), 1):
        is_syntax = re.match(r"#nexus|end;|begin|My genes|\S+: \w\{|$", line)
        assert is_syntax or number in lines, line


def test_sets_without_a_model_and_columns_without_data_are_left_out(file):
    layout = read_layout(DNA, file(sets(CHARSETS + "charpartition m = HKY+F:a;")))
    assert layout.excluded == (6, 7, 8) and "does not list 'b'" in remarks(layout, "warned")
    spaced = Alignment(DNA.taxa, ("ACG-N?GTA", "ACGNNNGTA", "ACG---GTA"))
    layout = read_layout(spaced, file("HKY, a = 1-3\nHKY, b = 7-9"))
    assert layout.excluded == (3, 4, 5) and "sites 4-6" in remarks(layout, "noted")
    with pytest.raises(VbpinfError, match="no partition holds site 3\\."):
        read_layout(spaced, file("HKY, a = 1-2\nHKY, b = 7-9"))


ROWS = {
    "ant": "ACGT" * 8 + "MKLVEF" + "010",
    "bee": "ACGA" * 8 + "MKIVEF" + "1?0",
    "fly": "TCGA" * 8 + "MKLPEF" + "001",
}


@pytest.mark.parametrize("header", ["3 41\n", ">"])
@pytest.mark.parametrize(
    "parts",
    [
        "DNA, a = 1-32\nWAG, b = 33-38\nBIN, c = 39-41",
        sets("charset a = 1-32; charset b = 33-38; charset c = 39-.;"),
    ],
)
def test_a_partition_file_parts_the_types_of_a_mixed_matrix(file, header, parts):
    form = ">{}\n{}\n" if header == ">" else "{} {}\n"
    path = file(header.strip(">") + "".join(form.format(*row) for row in ROWS.items()), "mixed")
    alignment = read_data(path, "auto", file(parts))
    assert alignment.regions == (("dna", 0, 32), ("protein", 32, 38), ("standard", 38, 41))
    assert dict(zip(alignment.taxa, alignment.sequences, strict=True)) == ROWS


def test_a_wrong_word_does_not_turn_dna_into_protein(file):
    path = file("".join(f">{name}\n{row[:32] * 2}\n" for name, row in ROWS.items()), "dna")
    parts = file("GTR, a = 1-32\nWAG, b = 33-64")
    with pytest.raises(VbpinfError, match="line 2: the partition 'b' is declared as protein"):
        read_layout(read_data(path, "auto", parts), parts)


GENES = {
    "one.fa": ">Homo_sapiens\nACGTAC\n>Pan\nACGTAA\n>Pongo\nACGTTT\n",
    "two.fa": ">Pongo\nMKLE\n>Pan\nMK{LF}E\n>Homo sapiens\nMKIE\n>Gorilla\nMKFE\n",
}


def test_files_are_joined_by_taxon(file, tmp_path):
    paths = [file(text, f"genes/{name}") for name, text in GENES.items()]
    joined = read_data(tmp_path / "genes")
    assert joined == read_data(paths)
    assert dict(zip(joined.taxa, joined.sequences, strict=True)) == {
        "Homo_sapiens": "ACGTAC????",
        "Pan": "ACGTAAMK?E",
        "Pongo": "ACGTTTMKLE",
        "Homo sapiens": "??????MKIE",
        "Gorilla": "??????MKFE",
    }
    assert [cell[:2] for cell in joined.polymorphisms] == [(1, 8)]
    assert [(one.name, one.datatype) for one in read_layout(joined, None).partitions] == [
        ("one", "dna"),
        ("two", "protein"),
    ]
    lacks, near = (one.remark for one in remarks_on_joining(joined))
    assert "one lacks 'Homo sapiens', 'Gorilla'; two lacks 'Homo_sapiens'" in lacks
    assert "'Homo sapiens' in two and 'Homo_sapiens' in one." in near
    with pytest.raises(VbpinfError, match="far shares no taxon with one"):
        read_data([paths[0], file(">x\nA\n>y\nA\n>z\nA\n", "far.fa")])


def test_a_folder_or_several_files_are_one_analysis_and_with_m_several(file, tmp_path):
    paths = [file(text, f"genes/{name}") for name, text in GENES.items()]
    for words in (
        [str(tmp_path / "genes")],
        paths,
        [f"alignment={tmp_path}/genes/*.fa"],
        [f"alignment={','.join(paths)}"],
    ):
        (job,) = parse_arguments(words).jobs()
        analysis = resolve(COMPOSER.compose(job))
        assert analysis.alignment == read_data(paths) and len(analysis.partitions) == 2
        assert [job["alignment"] for job in parse_arguments(["-m", *words]).jobs()] == paths


def test_iq_tree_scores_a_file_of_fixed_models_as_we_do(file, tmp_path, iqtree):
    generator, tree = random.Random(0), "((a:0.1,b:0.2):0.05,c:0.3,d:0.15);"
    for name, taxa in (("one.fa", "abcd"), ("two.fa", "dba")):
        root = generator.choices("ACGT", k=60)
        rows = ["".join(generator.choice([base] * 9 + list("ACGT")) for base in root) for _ in taxa]
        file("".join(f">{taxon}\n{row}\n" for taxon, row in zip(taxa, rows, strict=True)), name)
    parts = file(
        sets(
            "charset x = one.fa: 1-60\\3 2-60\\3; charset y = one.fa: 3-60\\3; charset z = two.fa: 1-50;\n"
            "charpartition m = TIM2{2,3,4}+F{.1,.2,.3,.4}+G4{.5}: x, TNe{3,5}+I{.2}: y, K80{4}: z;"
        )
    )
    command = [iqtree, "-q", parts, "-te", file(tree, "tree"), "-blfix", "-nt", "1", "-keep-ident"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    expected = float(re.findall(r"BEST SCORE FOUND : (\S+)", output)[0])
    found = vbpinf.log_likelihood(None, tree, partitions=parts, multipliers=[1, 1, 1])
    assert found == pytest.approx(expected, abs=2e-3)


def test_a_set_counts_the_sites_of_its_own_file(file):
    given, _ = (file(text, name) for name, text in GENES.items())
    commands = "charset p = two.fa: AA, 2-.; charset x = {0} 1-6\\2; charset y = {0} 2-6\\2;"
    parts = file(sets(commands.format("/elsewhere/one.fa:")))
    assert names_alignments(parts) and not names_alignments(file(sets(CHARSETS), "plain"))
    for source, path in [(None, parts), (given, file(sets(commands.format("")), "partly"))]:
        layout = read_layout(read_data(source, "auto", path), path)
        assert [one.sites for one in layout.partitions] == [(1, 2, 3), (4, 6, 8), (5, 7, 9)]
        assert "no set holds site 1 of two.fa" in remarks(layout, "warned")
    assert "other.fa is not used" in read_data("other.fa", "auto", parts).warnings()[0]
    with pytest.raises(VbpinfError, match="line 3: the set is of the file 'three.fa'"):
        read_data(None, "auto", file(sets("charset a = three.fa: *;")))


@pytest.mark.parametrize(
    ("alignment", "parts", "expected"),
    [
        ("dna.fasta", "best_scheme.txt", [(80, "GTR+G"), (40, "HKY+I")]),
        ("s.fasta", "nocomma.part", [(6, "HKY+G"), (6, "GTR+G")]),
        ("dna.fasta", "modeltest_ng.txt", [(40, "HKY+I+G4"), (40, "TNe+I+G4"), (40, "TPM2u+G4")]),
        ("dna.fasta", "dnaf.txt", [(60, "GTR+F"), (60, "GTR+F")]),
        ("dna.fasta", "files.nex", [(120, None), (70, None)]),
        ("spacers.fasta", "spacers.txt", [(30, None), (35, None)]),
        ("mixed.phy", "mixed.txt", [(120, None), (20, None)]),
    ],
)
def test_the_shared_cases(shared, alignment, parts, expected):
    folder = shared / "inputs/analyses"
    layout = read_layout(read_data(folder / alignment, "auto", folder / parts), folder / parts)
    assert [(len(one.sites), one.model) for one in layout.partitions] == [
        (count, spelling and read_spelling(spelling)[0]) for count, spelling in expected
    ]
