import io

import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Data.IUPACData import ambiguous_dna_values

from vbpinf.data.alignment import Alignment
from vbpinf.data.read_alignment import as_alignment
from vbpinf.errors import VbpinfError

ROWS = {"a": "AC-T", "b": "ACGT", "c": "A-GT"}


def test_state_sets_follow_biopythons_iupac_table():
    meanings = {**ambiguous_dna_values, "U": "T", "-": "ACGT", "?": "ACGT"}
    codes = "".join(meanings)
    sets = Alignment(("a", "b", "c"), (codes, codes.lower(), codes)).state_sets()
    expected = [sum(1 << "ACGT".index(state) for state in states) for states in meanings.values()]
    assert sets.dtype == "uint8"
    assert sets.tolist() == [expected] * 3


@pytest.mark.parametrize("sequences", [("A", "C", "G"), ("AC", "AC", "AC", "AC"), ("A-C", "A-G", "T-C")])
def test_awkward_data_is_accepted_without_a_warning(sequences):
    assert as_alignment(dict(enumerate(sequences))).warnings() == []


def test_a_sequence_with_no_data_gives_a_warning():
    (warning,) = as_alignment({**ROWS, "ghost": "-?nN"}).warnings()
    assert "no data for 'ghost'" in warning


def test_the_checksum_sees_names_states_and_order():
    others = [{"A": "AC-T", "b": "ACGT", "c": "A-GT"}, {**ROWS, "c": "ANGT"}, dict(reversed(ROWS.items()))]
    assert len({as_alignment(rows).checksum for rows in [ROWS, *others]}) == 4


def test_every_kind_of_source(tmp_path):
    alignment = as_alignment(ROWS)
    text = "".join(f">{name}\n{row}\n" for name, row in zip(ROWS, alignment.sequences, strict=True))
    (tmp_path / "a").write_text(text)
    sources = [alignment, tmp_path / "a", str(tmp_path / "a")]
    sources += [read(io.StringIO(text), "fasta") for read in (AlignIO.read, Align.read, SeqIO.parse)]
    sources.append(SeqIO.to_dict(SeqIO.parse(io.StringIO(text), "fasta")))
    assert [as_alignment(source) for source in sources] == [alignment] * len(sources)


@pytest.mark.parametrize(
    ("source", "message"),
    [(7, "cannot serve"), (["ACGT"] * 3, "cannot serve"), ({**ROWS, "x\ny": "ACGT"}, "control character")],
)
def test_other_sources_are_refused(source, message):
    with pytest.raises(VbpinfError, match=message):
        as_alignment(source)
