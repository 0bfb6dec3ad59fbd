import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from reporting.synthetic import make_gap_rows

from vbpinf.reporting.gaps import write_gaps


def test_the_table_starts_with_the_fixed_columns_and_keeps_the_rest(tmp_path):
    write_gaps(tmp_path, make_gap_rows(3))
    rows = list(csv.DictReader((tmp_path / "gaps.tsv").read_text().splitlines(), delimiter="\t"))
    fixed = "tree probability log_marginal_likelihood bound best_bound approximation amortization inference"
    assert " ".join(rows[0]) == f"{fixed} topology"
    assert (rows[2]["tree"], rows[2]["topology"]) == ("3", "((a,b),'c d',e);")


def test_the_means_are_unweighted_and_leave_out_a_failed_tree(tmp_path):
    rows = make_gap_rows(8)
    rows[7] |= {"bound": -np.inf, "amortization": np.inf, "inference": np.inf}
    summary = write_gaps(tmp_path, rows)
    assert (summary["trees"], summary["worst_amortized"]["tree"]) == (7, 6)
    assert summary["amortization"] == pytest.approx(0.3)
    assert summary["inference"] == pytest.approx(summary["approximation"] + 0.3)


@pytest.mark.parametrize("count", [1, 12])
def test_the_figure_has_a_dot_per_tree_on_each_of_six_lines(tmp_path, count):
    write_gaps(tmp_path, make_gap_rows(count))
    dots = [
        path.get("d").count("h0") for path in ElementTree.parse(tmp_path / "gaps.svg").findall(".//{*}path")
    ]
    assert [number for number in dots if number] == [count] * 6
