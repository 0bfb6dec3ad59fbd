import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vbpinf.errors import VbpinfError
from vbpinf.resolving.groups import outgroup_names

TAXA = ["a", "b", "a,b", "Bob's", "[c]", "007", "d e", "'q'"]


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("a,b", ["a,b"]),
        ("b,a", ["a", "b"]),
        ("[b, d e]", ["b", "d e"]),
        ("[c]", ["[c]"]),
        ("[c],[c]", ["[c]"]),
        ("a,b,007,Bob's", ["a,b", "Bob's", "007"]),
        ("['a','b']", ["a", "b"]),
        ("'q'", ["'q'"]),
        ("[]", []),
    ],
)
def test_outgroups_are_read_against_the_taxa(typed, names):
    assert outgroup_names([typed], TAXA) == names


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.text("ab,[]'\" =~$é", min_size=1, max_size=6), min_size=2, max_size=5, unique=True))
def test_any_one_name_is_taken_as_typed(taxa):
    assert outgroup_names(taxa[:1], taxa) == taxa[:1]


def test_wrong_outgroups_are_refused():
    with pytest.raises(VbpinfError, match="'Bobs' is not in the alignment. Did you mean Bob's"):
        outgroup_names(["a,Bobs"], TAXA)
    with pytest.raises(VbpinfError, match="every taxon"):
        outgroup_names(TAXA, TAXA)
