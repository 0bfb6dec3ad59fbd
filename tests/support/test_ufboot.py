import os
import sys
import tempfile
from contextlib import contextmanager

import numpy as np
import pytest
from model.samples import KINDS, sample

from vbpinf.data.newick import parse_tree
from vbpinf.errors import VbpinfError
from vbpinf.model.joint import build_model
from vbpinf.progress import Progress
from vbpinf.support.ufboot import ufboot_topologies

# Sites that support ((0,3),2,(1,4)); taxa 1 and 4 are identical.
SEQUENCES = [a * 20 + b * 20 + "ACGT" * 20 for a, b in ("CT", "AG", "AT", "CT", "AG")]
MODEL = build_model(dict(zip(["a b", "A b", "a_b", "it's (1):2", "猫"], SEQUENCES, strict=True)))


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a Python script on an otherwise empty PATH, and temporary folders where they can be seen."""
    if os.name != "posix":
        pytest.skip("the stand-in needs a #! line")
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))

    def install(script, name="iqtree2"):
        (tmp_path / name).write_text(f"#!{sys.executable}\nimport os, sys, time\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


def test_iqtree_finds_the_tree_whatever_the_names_and_threads(iqtree):
    one, two = (ufboot_topologies(MODEL, 0, 2, 1000, threads) for threads in (1, 2))
    expected, _ = parse_tree("((0:1,3:1):1,2:1,(1:1,4:1):1);", "01234")
    assert (one.children[0] == expected).all() and one.weights[0] > 0.9
    assert one.weights.sum() == pytest.approx(1)
    assert np.array_equal(one.children, two.children) and np.array_equal(one.weights, two.weights)


def test_a_taxon_without_data_joins_every_edge_alike(iqtree):
    model = build_model(dict(enumerate(["-" * 120, *SEQUENCES])), "HKY+F+G4")
    weights = ufboot_topologies(model, 0, 1, 1000).weights
    assert weights[:7] == pytest.approx(np.full(7, 1 / 7), abs=0.04)


@pytest.mark.parametrize("kind", ["protein", "ordered and informative", "mixed"])
def test_iqtree_takes_every_kind_of_data_and_the_constraints(iqtree, kind):
    alignment, layout = sample(6, *KINDS[kind], constraints=((1, 5),))
    model = build_model(alignment, layout=layout)
    assert model.constraints.holds(ufboot_topologies(model, 0, 1, 1000).children).all()


@pytest.mark.parametrize(
    ("sequences", "count"), [(["A", "C", "G"], 1), (["A", "C", "G", "-"], 3), (["AC"] * 5, 15)]
)
def test_data_that_favours_no_topology_gives_uniform_ones(stand_in, sequences, count):
    stand_in("sys.exit(1)")
    weights = ufboot_topologies(build_model(dict(enumerate(sequences))), 0).weights
    assert weights == pytest.approx(np.full(count, 1 / count), abs=0.02)


@pytest.mark.parametrize("name", ["iqtree3", "iqtree", "iqtree-omp"])
def test_any_name_is_found_and_given_only_the_options_of_version_one(stand_in, name):
    stand_in(
        "options = {word for word in sys.argv if word.startswith('-')}\n"
        "assert options == {'-s', '-st', '-m', '-bb', '-wbt', '-keep-ident', '-pre', '-seed', '-nt'}\n"
        "open(sys.argv[sys.argv.index('-pre') + 1] + '.ufboot', 'w').write('(t0,t1,(t2,(t3,t4)));')",
        name,
    )
    assert len(ufboot_topologies(MODEL, 0, runs=1)) == 1


def test_a_missing_or_failing_program_gives_one_message(stand_in, tmp_path):
    with pytest.raises(VbpinfError, match="needs IQ-TREE.*support=search"):
        ufboot_topologies(MODEL, 0)
    stand_in("print('banner'); print('ERROR: Out of memory'); sys.exit(2)")
    with pytest.raises(VbpinfError, match="exit status 2: Out of memory"):
        ufboot_topologies(MODEL, 0)
    assert not list((tmp_path / "scratch").iterdir())


def test_an_interrupt_kills_the_program_and_clears_its_folder(stand_in, tmp_path):
    record = tmp_path / "pid"
    record.touch()
    stand_in(f"with open({str(record)!r}, 'w') as file: file.write(str(os.getpid()))\ntime.sleep(60)")

    class Interrupting(Progress):
        @contextmanager
        def stage(self, title, total):
            def advance(units):
                if record.read_text():
                    raise KeyboardInterrupt

            yield advance

    with pytest.raises(KeyboardInterrupt):
        ufboot_topologies(MODEL, 0, progress=Interrupting())
    with pytest.raises(ProcessLookupError):
        os.kill(int(record.read_text()), 0)
    assert not list((tmp_path / "scratch").iterdir())
