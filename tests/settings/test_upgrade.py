import json
import shutil

import pytest
from tiny_runs import FIXTURE, SEQUENCES, TINY, write_fasta

from vbpinf.data.read_alignment import as_alignment
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.folders.identity import as_continued, record_of_same_run
from vbpinf.reporting.tables import flatten
from vbpinf.runs.fitting import Fitting
from vbpinf.settings.compose import Composer
from vbpinf.settings.upgrade import upgraded

STORED = json.loads((FIXTURE / "run.json").read_bytes())["config"]
AS_TYPED = TINY | {"steps": 1000, "sampling.draws": 5000, "sampling.max_draws": 5000, "data": None}


def test_a_released_configuration_gains_every_key_and_loses_no_value():
    today = Composer("train").compose({})
    assert flatten(upgraded(STORED)).keys() == flatten(today).keys()
    assert flatten(STORED).items() <= flatten(upgraded(STORED)).items()
    assert upgraded(today) == today


def test_a_released_paper_schedule_is_todays():
    today = Composer("train").compose({"schedule": "paper"})["schedule"]
    released = {key: today[key] for key in STORED["schedule"]}
    assert upgraded(STORED | {"schedule": released})["schedule"] == today


def test_the_same_command_continues_an_unfinished_released_run_under_its_own_defaults(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    (folder / "summary.json").unlink()

    def continued(more):
        config = Composer("train").compose(AS_TYPED | more | {"out": folder})
        assert record_of_same_run(config, as_alignment(SEQUENCES))
        return as_continued(config)

    assert continued({"logger": "csv"})["anneal"]["start"] == STORED["anneal"]["start"] == 0.001
    for more, said in [
        ({"anneal.start": 0.5}, "anneal.start is"),
        ({"partitions": "codon"}, "no partitions"),
    ]:
        with pytest.raises(VbpinfError, match=said):
            continued(more)


def test_partitions_are_compared_by_content_while_their_file_is_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_fasta(tmp_path / "apes.fasta")
    (tmp_path / "parts").write_text("DNA, a = 1-20\nDNA, b = 21-40\n")
    keys = {"alignment": "apes.fasta", "partitions": "parts", "out": "run"}
    config = Composer("train").compose(keys)
    (tmp_path / "run").mkdir()
    RunFolder("run").write_record(Fitting(config).prepared()[0])
    shutil.copy("parts", "same")
    assert record_of_same_run(config | {"partitions": "same"})
    (tmp_path / "parts").write_text("DNA, a = 1-10\nDNA, b = 11-40\n")
    for other in ("parts", "codon", None):
        with pytest.raises(VbpinfError, match="partitions or constraints differ"):
            record_of_same_run(config | {"partitions": other})
    (tmp_path / "parts").unlink()
    assert record_of_same_run(config)
