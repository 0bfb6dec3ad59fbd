"""What a program written against an earlier release relies on is still there."""

from pathlib import Path

import pytest
from promises.interface import dotted, facts
from tiny_runs import ROOT, TINY, summary_in

import vbpinf


def test_every_released_name_argument_and_key_remains_and_no_call_needs_more():
    today = facts()
    needs = {fact for fact in today if " needs " in fact}
    for version in ("0.1.0", "0.2.0"):
        released = set(Path(__file__).with_name(f"{version}.txt").read_text("utf-8").splitlines())
        assert sorted(fact for fact in released - today if " needs " not in fact) == []
        assert (
            sorted(fact for fact in needs - released if f"{fact.split()[0]} can be called" in released) == []
        )


def header_of(file):
    line = next(line for line in file.read_text("utf-8").splitlines() if not line.startswith("["))
    return line.split("," if file.suffix == ".csv" else "\t")


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_the_same_analysis_still_writes_every_released_file_column_and_figure(name, tmp_path):
    old, new = ROOT / "tests" / "runs" / name, tmp_path / "run"
    released = vbpinf.load(old)
    keys = {key: released.config[key]["name"] for key in ("model", "rates")}
    vbpinf.fit(released.alignment, **TINY | keys, out=new, progress=False)
    for file in old.iterdir():
        assert (new / file.name).exists()
        if file.suffix in (".tsv", ".csv"):
            assert header_of(new / file.name)[: len(header_of(file))] == header_of(file), file.name
    assert sorted(set(dotted(summary_in(old))) - set(dotted(summary_in(new)))) == []
