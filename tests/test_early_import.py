import subprocess
import sys

from vbpinf.early_import import importing


def test_the_module_is_there_after_the_block(tmp_path, monkeypatch):
    (tmp_path / "slow_library.py").write_text("import time\ntime.sleep(0.1)\nready = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    interval = sys.getswitchinterval()
    with importing("slow_library"):
        pass
    assert sys.modules.pop("slow_library").ready
    assert sys.getswitchinterval() == interval


def test_a_failure_is_left_to_the_real_import(capfd):
    with importing("no_such_library"):
        pass
    assert "no_such_library" not in sys.modules
    assert capfd.readouterr().err == ""


def test_reading_runs_needs_no_lightning():
    code = "import sys, vbpinf.runs.api, vbpinf.runs.finished; sys.exit('lightning' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
