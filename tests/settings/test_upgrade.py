import json
import shutil

import pytest
from composing import COMPOSER
from tiny_runs import FIXTURE, SEQUENCES, TINY

from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.folders.identity import as_continued, check_same_run
from vbpinf.reporting.tables import flatten
from vbpinf.settings.upgrade import upgraded

STORED = json.loads((FIXTURE / "run.json").read_bytes())["config"]
AS_TYPED = TINY | {"steps": 1000, "sampling.draws": 5000, "sampling.max_draws": 5000, "data": None}


def test_a_released_configuration_gains_every_key_and_loses_no_value():
    today = COMPOSER.compose({})
    assert flatten(upgraded(STORED)).keys() == flatten(today).keys()
    assert flatten(STORED).items() <= flatten(upgraded(STORED)).items()
    assert upgraded(today) == today


def test_a_released_paper_schedule_is_todays():
    today = COMPOSER.compose({"schedule": "paper"})["schedule"]
    released = {key: today[key] for key in STORED["schedule"]}
    assert upgraded(STORED | {"schedule": released})["schedule"] == today


def test_the_same_command_continues_an_unfinished_released_run_under_its_own_defaults(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    (folder / "summary.json").unlink()

    def continued(more):
        config = COMPOSER.compose(AS_TYPED | more | {"out": folder})
        check_same_run(RunFolder(folder), RunFolder(folder).record(), config, SEQUENCES)
        return as_continued(config)

    assert continued({"logger": "csv"})["anneal"]["start"] == STORED["anneal"]["start"] == 0.001
    for more, said in [
        ({"anneal.start": 0.5}, "anneal.start is"),
        ({"partitions": "codon"}, "no partitions"),
    ]:
        with pytest.raises(VbpinfError, match=said):
            continued(more)
