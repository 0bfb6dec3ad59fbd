import pytest

from vbpinf.data.statements import Ledger
from vbpinf.data.tables.taxa import read_groups
from vbpinf.data.traits import read_traits
from vbpinf.errors import VbpinfError

TAXA = ("Homo_sapiens", "Pan", "Gorilla", "Pongo")


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / "table.csv")

    return written


def cells_of(trait):
    return [
        "|".join(state for state, has in zip(trait.states, row, strict=True) if has) for row in trait.tips
    ]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("taxon,place\nHomo_sapiens,W Africa\nPan,W Africa\nGorilla,?\nPongo,Asia\n", "place"),
        (
            "Apes\n\nplace;Species\nAsia;Pongo\nAsia;Oreo\nW Africa;homo sapiens\nW Africa;Pan\nNA;Gorilla",
            "place",
        ),
        ('"place"\n"Homo_sapiens"\t"W Africa"\n"Pan"\t"W Africa"\n"Pongo"\t"Asia"\n', "place"),
        ("Oreo,Asia\nHomo_sapiens,W Africa\nPan,W Africa\nGorilla,{Asia/W Africa}\nPongo,Asia\n", "trait 1"),
        ("Homo_sapiens W Africa\nPan W Africa\nGorilla -\nPongo Asia\n", "trait 1"),
    ],
)
def test_a_table_as_people_write_it(write, text, name):
    (trait,) = read_traits(write(text), TAXA, (), Ledger())
    assert (trait.name, cells_of(trait)) == (name, ["W Africa", "W Africa", "Asia|W Africa", "Asia"])


def test_columns_that_are_no_traits_are_named_and_can_be_asked_for(write):
    path = write(
        "name,id,mass,date,tail,fur,legs\nHomo_sapiens,x1,62.5,2001,no,-,2\nPan,x2,45.1,2001,no,+,4\n"
        "Gorilla,x3,45.1,2003,no,+,4\nPongo,x4,80.5,2004,no,+,4\n"
    )
    traits = read_traits(path, TAXA, (), ledger := Ledger())
    assert [(trait.name, trait.states) for trait in traits] == [("fur", ["+", "-"]), ("legs", ["2", "4"])]
    assert all(repr(name) in ledger.remarks("noted")[0] for name in ("id", "mass", "date", "tail"))
    assert [trait.name for trait in read_traits(path, TAXA, ["Date,id"], Ledger())] == ["date", "id"]
    for chosen, cause in (("tail", "only one state"), ("wings", "no column 'wings'")):
        with pytest.raises(VbpinfError, match=cause):
            read_traits(path, TAXA, [chosen], Ledger())


def test_doubtful_cells_and_names_are_reported(write):
    read_traits(
        write("name,at\nHomo_sapiens,Asia\nPan,asia\nGorilla,Asia\nPongoo,Asia\n"),
        TAXA,
        (),
        ledger := Ledger(),
    )
    names, states = ledger.remarks("warned")
    assert "'Pongo'" in names and "'Pongoo'" in names and "'Asia' and 'asia'" in states


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Pan\nPongo\n", "two columns"),
        ("name,x\nFrog,a\nToad,b\n", "no row names 4 of the 4"),
        ("Pan,a\nPongo,b\nGorilla,a\nPan,b\n", "line 4: 'Pan' has another row"),
        ("name,x\nPan,a\nPongo,Paris,France\nGorilla,a\n", "line 3: the row has more cells"),
        ("name,x,x\nPan,a,a\nPongo,b,b\nGorilla,a,a\n", "two columns are headed 'x'"),
    ],
)
def test_a_bad_table_is_refused(write, text, cause):
    with pytest.raises(VbpinfError, match=cause):
        read_traits(write(text), TAXA, (), Ledger())


@pytest.mark.parametrize(
    "text",
    [
        "My apes,Pan,Homo sapiens\n",
        'name,taxa,age\nMy apes,Homo_sapiens,Pan,"normal(6, 1)"\n',
        "# Groups\nMy apes\tPan,Homo_sapiens\n",
        "taxon,clade\nPan,My apes\nGorilla,\nHomo_sapiens,My apes\n",
    ],
)
def test_named_groups(write, text):
    assert read_groups(write(text), TAXA) == {"My apes": ["Homo_sapiens", "Pan"]}
    with pytest.raises(VbpinfError, match=r"line \d: 'Pam' is not in the alignment"):
        read_groups(write(text.replace("Pan", "Pam")), TAXA)
