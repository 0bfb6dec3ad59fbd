import random
import re

import pytest
from composing import COMPOSER

from vbpinf.data.alignment import Alignment
from vbpinf.data.constraints import with_constraints
from vbpinf.data.layout import Layout
from vbpinf.data.partitions.choose import read_layout
from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.site_lists import parse_list, spelt_sites
from vbpinf.data.spelling import read_spelling
from vbpinf.errors import VbpinfError
from vbpinf.resolving.analysis import resolve

DNA = Alignment(("a", "b", "c"), ("ACGTACGTA",) * 3)
MATRIX = (
    "#NEXUS\nbegin data; dimensions ntax=3 nchar=9; format datatype={};\n"
    "matrix a {row} b {row} c {row};\nend;\n"
)
CONSTANT = MATRIX.format("mixed(dna:1-6,standard:7-9)", row="ACGTAC012")
MIXED = CONSTANT.replace("012", "120", 1)
CODONS = [(0, 1, 3, 4), (2, 5), (6, 7, 8)]


def sets(commands):
    return f"#nexus\nbegin sets;\n{commands}\nend;\n"


def spelt(*spellings):
    return [one and read_spelling(one)[0] for one in spellings]


@pytest.fixture
def file(tmp_path):
    def file(text, name="parts"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return file


@pytest.fixture
def resolved(file):
    def resolved(commands, matrix=MIXED, **keys):
        return resolve(COMPOSER.compose({"alignment": file(matrix + sets(commands), "data.nex"), **keys}))

    return resolved


@pytest.fixture
def own(resolved):
    return lambda *arguments, **keys: resolved(*arguments, **keys).layout


CHARSETS = "charset one = 1-6\\3 2-6\\3;\ncharset two = 3-6\\3;\ncharset three = 7-.;\n"
SAME = {
    "raxml": "DNA, one = 1-6\\3, 2-6\\3\nDNA, two=3-6/3\n\nDNA,three = 7-9\n",
    "raxml with a title": "My genes\n# checked\none = 1-2, 4 - 5\r\ntwo = 3,6\nDNA, three = 7\u20139 # last",
    "charsets": sets(CHARSETS),
    "bare charsets": CHARSETS,
    "typed charsets": sets(
        "CHARSET one = DNA, 1 2 4 5; CHARSET 'two' = 3 - 6 \\ 3 [third]; CHARSET * three = 7-9;"
    ),
    "paup": sets("charpartition p = one: 1-2, 4-5, two:3 6, three: 7-.;"),
    "numbered": sets(CHARSETS + "charset x = 1-3; charpartition p = 1:ONE, 2:two, 3:three;"),
    "with their union": sets(CHARSETS + "charset gene = one two; charset whole = all;"),
    "starred": sets(CHARSETS + "charpartition q = x:1-9; charpartition * p = one:one, two:two, three:three;"),
    "mrbayes": f"begin mrbayes; {CHARSETS} partition q = 1:all;"
    " partition p = 3:one,two,three; set part=p; end;",
}


@pytest.mark.parametrize("kind", SAME)
def test_every_dialect_gives_the_same_partitions(file, kind):
    layout = read_layout(DNA, file(SAME[kind]))
    found = [(one.name, one.sites, one.model) for one in layout.partitions]
    assert found == list(zip(("one", "two", "three"), CODONS, [None] * 3, strict=True))
    assert all("RAxML-NG" in one.remark for one in layout.statements if one.fate == "warned")


@pytest.mark.parametrize(
    ("text", "models"),
    [
        (
            sets(CHARSETS + "charpartition p = HKY:one, GTR+I+G: two{1.2}, TIM2:three;"),
            ["HKY", "GTR+I+G", "TIM2"],
        ),
        (
            sets(CHARSETS + "charpartition p = TN{1,2}+R4:one, Group2:two, JC:7-9;"),
            ["TN{1,2}+R4", None, "JC"],
        ),
        ("GTR+G4m+FO, one=1-3\nDNAX, two=4-6\nHKY+ASC_LEWIS, x=7-9", ["GTR+G4+FO", None, "HKY+ASC"]),
    ],
)
def test_the_models_that_a_file_names(file, text, models):
    assert [one.model for one in read_layout(DNA, file(text)).partitions] == spelt(*models)


def test_raxmls_protein_models(file):
    protein = Alignment(DNA.taxa, DNA.sequences, datatype="protein")
    layout = read_layout(protein, file("WAG, a=1-2\nLGF, b=3-4\nJTTX, c=5-6\nAUTO, d=7-9"))
    assert [one.model for one in layout.partitions] == spelt("WAG", "LG+F", "JTT+FO", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("DNA, a = 1-6\nDNA, b = 5-9", ", line 2: the partitions 'a' and 'b' overlap, at sites 5-6"),
        ("DNA, a = 1-9\\3, 2-9\\3", r": no partition holds sites 3-9\3"),
        ("DNA, a = 1-10", ", line 1: site 10, in 1-10, is out of range: they are numbered from 1 to 9"),
        ("DNA, a = 0-8", ", line 1: site 0, in 0-8, is out of range"),
        ("DNA, a = 9-1", ", line 1: the range 9-1 is empty"),
        ("DNA, a 1-9", ", line 1: expected a line such as"),
        ("WAG, a = 1-9\nBIN, b = 1", ", line 2: the partitions 'a' and 'b' overlap"),
        (
            "BIN, a = 1-9",
            ", line 1: the partition 'a' is declared as standard, but its sites are read as DNA",
        ),
        ("CODON, a = 1-9", ", line 1: 'CODON' asks for a codon model"),
        (sets("charset a = a;"), ", line 3: 'a' is not a site, a range or a set"),
        (sets("charset a = gene.phy: 1-9;"), ", line 3: the set 'a' is of another file"),
        (sets("charset a (vector) = 111111111;"), ", line 3: `charset` in the vector form"),
        (
            sets("charpartition p = a:1-9; charpartition q = b:1-9;"),
            ": it defines the partitions 'p', 'q', and",
        ),
        (sets("typeset * t = dollo: 1-9;"), ", line 3: characters of the type 'dollo'"),
        (sets("exset * t = all;"), ": every site is excluded"),
        (sets(""), ": it has no `charset`"),
    ],
)
def test_a_refusal_names_the_sites(file, text, message):
    with pytest.raises(VbpinfError, match="parts" + re.escape(message)):
        read_layout(DNA, file(text))


def test_one_of_several_partitions_is_chosen_by_name(file, own):
    text = "charpartition p = a:1-6, z:7-9; charpartition q = b:1-3, c:4-6, z:7-9;"
    assert len(read_layout(DNA, file(sets(text)) + ":Q").partitions) == 3
    assert len(own(text, partitions="own:p").partitions) == 2


def test_spelt_sites_read_back():
    generator = random.Random(0)
    for _ in range(200):
        sites = sorted(generator.sample(range(12), generator.randint(1, 5)))
        assert parse_list(spelt_sites(sites).split(" ", 1)[1], 12) == sites


def test_codon_positions(own):
    assert [one.sites for one in read_layout(DNA, "codon").partitions] == [(0, 3, 6), (1, 4, 7), (2, 5, 8)]
    assert [one.sites for one in own("", partitions="codon").partitions] == [
        (0, 3),
        (1, 4),
        (2, 5),
        (6, 7, 8),
    ]
    shifted = own("codonposset * c = N: 7-9, 1: 2 5, 2: 3 6, 3: 1 4;", partitions="codon")
    assert (shifted.partitions[1].name, shifted.partitions[1].sites) == ("pos1", (1, 4))
    assert "no multiple of three" in read_layout(DNA.subset(sites=range(8)), "codon").statements[0].remark
    with pytest.raises(VbpinfError, match="is for DNA"):
        read_layout(Alignment(DNA.taxa, ("01",) * 3), "codon")


def test_own_applies_the_assumptions_in_force(own):
    layout = own("exset old = 1; exset*bad = 2 8; typeset * t = unord: 7, ord: 8-9;", partitions="own")
    assert [one.sites for one in layout.partitions] == [(0, 2, 3, 4, 5), (6, 8)]
    assert (layout.excluded, layout.ordered) == ((1, 7), (8,))
    assert {one.fate for one in layout.statements} == {"applied"}
    with pytest.raises(VbpinfError, match="'x' begins with DNA data, but has another type at sites 7-9"):
        own("charset x = 1-9;", partitions="own")
    with pytest.raises(VbpinfError, match="data.nex: it defines no character sets"):
        own("", MATRIX.format("dna", row="ACGTACGTA"), partitions="own")


def test_each_matrix_counts_its_own_sites(own):
    matrices = "#NEXUS\n" + "".join(
        f"begin characters; title {title}; dimensions nchar=3; format datatype={datatype};\n"
        f"matrix a {row} b {row} c {row}; end;\n"
        for title, datatype, row in (("gene", "dna", "ACG"), ("shape", "standard", "012"))
    )
    commands = "charpartition * p (characters = gene) = x:1-2, y:3; typeset * t = ord: 3;"
    layout = own(commands, matrices, partitions="own")
    assert {one.name: one.sites for one in layout.partitions} == {
        "gene x": (0, 1),
        "gene y": (2,),
        "shape": (3, 4, 5),
    }
    assert layout.ordered == (5,)


@pytest.mark.parametrize(
    ("commands", "kind", "words"),
    [
        ("charset a = nonsense;", "notes", "sets 'a' are not used. Give partitions=own"),
        ("exset * a = 1;", "warnings", "line 7: `exset` is not applied, so its sites are used"),
        ("typeset * a = ord: 7;", "warnings", "its characters are unordered. Give partitions=own"),
        ("wtset * a = 2: 1-3;", "warnings", "every site has the weight 1"),
        ("options gapmode=newstate;", "warnings", "a gap counts as missing"),
        ("end; begin paup; lset nst=6;", "notes", "line 7: The 'paup' block (lset) is for another program"),
        ("end; begin paup; delete a;", "warnings", "every taxon is used"),
        ("end; begin trees; tree t = (a,b,c);", "notes", "line 7: The file's trees are not used"),
        (
            "end; begin mrbayes; lset nst=6; mcmc;",
            "warnings",
            "(lset, mcmc) is not applied. Give mrbayes_block=true",
        ),
    ],
)
def test_what_is_not_applied_is_said(resolved, commands, kind, words):
    (said,) = [text for text in getattr(resolved(commands), kind) if "data.nex" in text]
    assert words in said


def test_characters_that_never_vary_are_kept_with_a_warning(resolved):
    analysis = resolved("", CONSTANT)
    assert [one.coding for one in analysis.layout.partitions] == [None, "all"]
    assert "None of the 3 standard characters" in analysis.warnings[-1]
    with pytest.raises(VbpinfError, match="Use coding=all"):
        resolved("", CONSTANT, coding="variable")


def test_mesquites_empty_assumptions_draw_no_word(own):
    layout = own("exset * u = ; typeset * u = unord: 1-9; wtset * u = 1: 1-9; codonposset * u = N: 1-9;")
    assert {one.fate for one in layout.statements} == {"applied"}


@pytest.mark.parametrize(
    ("typed", "models"),
    [
        ({}, [("gtr", "gamma"), ("mk", "gamma")]),
        ({"model": "hky"}, [(None, "gamma"), ("mk", "gamma")]),
        ({"rates": "equal"}, [("gtr", None), ("mk", None)]),
        ({"model": "hky", "rates": "equal"}, [None, ("mk", None)]),
        ({"model": "auto"}, [None, None]),
    ],
)
def test_typed_keys_replace_their_part_of_a_files_models(own, typed, models):
    layout = own("charpartition p = GTR+G:1-6, MK+G:7-9;", partitions="own", **typed)
    assert [one.model and (one.model.name, one.model.rates) for one in layout.partitions] == models


def test_the_real_partition_files(shared):
    real = shared / "data/real"
    layout = read_layout(read_alignment(real / "d59_8.phy"), real / "d59_8.partitions.nex")
    assert [len(one.sites) for one in layout.partitions] == [2183, 1344, 680, 364, 1182, 160, 264, 774]
    layout = read_layout(read_alignment(real / "iqtree_example.phy"), real / "iqtree_example.partitions.nex")
    assert [(len(one.sites), one.model) for one in layout.partitions] == [
        *zip((666, 333, 999), spelt("HKY", "GTR+G", "GTR+G"), strict=True)
    ]
    assert len(read_layout(read_alignment(real / "cynmix.nex"), "own").partitions) == 5
    assert len(read_layout(read_alignment(real / "kim.nex"), "own:by_gene_and_pos").partitions) == 10


TAXA = ("a", "b", "c c", "d", "e", "f")


def splits_of(source):
    return with_constraints(Layout(()), source, TAXA).constraints


def test_constraints_are_the_splits_of_a_tree(file):
    assert splits_of("((a,b):1,(c_c,(d,e)90),f);") == ((2, 3, 4), (2, 3, 4, 5), (3, 4))
    assert splits_of("((d,e), ...)") == splits_of(file("((a,b,'c c',f),(d,e));")) == ((3, 4),)
    for text, message in [
        ("((a,b),d)", "constrains nothing.* It lacks 'c c', 'e', 'f'"),
        ("((a,b,d) e,...)", "the taxon 'e' stands where a clade's label"),
        ("((a,b)90 'c c',(d,e))", "the taxon 'c c' stands where"),
        ("((a:0.1 f,b),(d,e))", "the taxon 'f' stands where"),
        ("((a,x),...)", "'x', which is not in the alignment"),
        ("(a,(...))", "constrains nothing"),
        ("((a,b),...", "brackets do not match"),
        ("absent.nwk", "no such file"),
    ]:
        with pytest.raises(VbpinfError, match=message):
            splits_of(text)


def test_a_resolved_tree_fixes_the_topology_and_a_backbone_frees_the_taxa_that_it_lacks():
    fixed = with_constraints(Layout(()), "(((a,b)a,c_c),((d,e),f));", TAXA)
    assert (len(fixed.constraints), fixed.partial) == (len(TAXA) - 3, ())
    backbone = with_constraints(Layout(()), "((b,d),(f,(c_c,e)));", TAXA)
    assert backbone.constraints == ()
    assert set(backbone.partial) == {((2, 4), (1, 3, 5)), ((2, 4, 5), (1, 3))}
    assert "lacks 'a', so it is a backbone" in backbone.statements[0].remark
