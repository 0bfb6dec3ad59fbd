import csv
import io
import json
import re

from hypothesis import given, settings
from hypothesis import strategies as st

from vbpinf.reporting.tables import format_table, name_list

names = st.lists(st.text(st.sampled_from('=+-@,;"\\\t\r\n\x85\u2028 aé')), min_size=1, max_size=4)


@settings(derandomize=True, deadline=None)
@given(names)
def test_a_list_of_names_is_one_cell_however_the_line_is_split(names):
    (_, line) = format_table(["p", "taxa"], [[0.5, name_list(names)]]).splitlines()
    assert json.loads(line.split("\t")[1]) == names
    assert json.loads(next(csv.reader([line], delimiter="\t"))[1]) == names
    assert not any(cell.startswith(tuple("=+-@")) for cell in re.split("[\t,;]", line))


@settings(derandomize=True, deadline=None)
@given(names, st.sampled_from(",\t"))
def test_text_survives_and_never_starts_a_formula(names, delimiter):
    text = format_table(["n"], [[-1.5, *names]], delimiter)
    _, (number, *cells) = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    assert number == "-1.5"
    assert [cell.removeprefix("'") for cell in cells] == names
    assert not any(cell.startswith(tuple("=+-@\t\r")) for cell in cells)
