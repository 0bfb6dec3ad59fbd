import functools
import http.server
import json
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from reporting.synthetic import make_config, make_curves, make_gap_rows, make_results, make_run

from vbpinf.reporting import tracker as tracking
from vbpinf.reporting.gaps import write_gaps
from vbpinf.reporting.tracker import open_tracker


class Refusing(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests.append(self.path)
        self.send_error(401)

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A user who has never logged in, whose W&B server is a local one that refuses everything."""
    home = tmp_path_factory.mktemp("home")
    with (
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        server.requests = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
            patch.delenv(name, raising=False)
        patch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.server_port}")
        patch.setenv("WANDB_CONFIG_DIR", str(home))
        patch.setenv("NETRC", str(home / "netrc"))
        patch.setattr(tracking, "FINISH_SECONDS", 300)
        yield server
        server.shutdown()


@functools.cache
def inspect(folder, *flags):
    (run,) = (folder / "wandb").glob("offline-run-*")
    command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", *flags, run]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_MODE", "offline")
        return subprocess.run(command, capture_output=True, check=True, text=True).stdout


def read_back(folder):
    records = {}
    for record in map(json.loads, inspect(folder).splitlines()):
        records.setdefault(record["type"], []).append(record)
    return records


@pytest.fixture(scope="module")
def recorded(server, tmp_path_factory):
    """A resumed job, whose steps start late and go back once, with results and gaps."""
    folder, results = tmp_path_factory.mktemp("run"), make_results(count=20)
    tracker = open_tracker("wandb", make_config(), folder, "frogs copula", "frogs", ["copula", "x" * 100])
    curves = make_curves(count=5)
    for row in [*curves[2:], curves[0]]:
        tracker.log(row)
    make_run(folder, results)
    tracker.log_gaps(write_gaps(folder, make_gap_rows()), folder)
    tracker.finish(results)
    return folder, list(server.requests)


def test_without_a_login_the_run_is_offline_and_asks_the_server_nothing(recorded):
    folder, requests = recorded
    (run,) = (record["run"] for record in read_back(folder)["run"])
    assert requests == []
    assert (run["display_name"], run["run_group"], run["tags"][0]) == ("frogs copula", "frogs", "copula")
    assert run["config"]["update"] == make_config() | {"_wandb": {}}


def test_every_curve_row_is_kept_under_its_own_step(recorded):
    history = [record["history"]["item"] for record in read_back(recorded[0])["history"]]
    rows, curves = [row for row in history if "elbo" in row], make_curves(count=5)
    assert [row["_step"] for row in rows[:3]] == [750, 1000, 1250]
    for row, expected in zip(rows, [*curves[2:], curves[0]], strict=True):
        del expected["kl_to_reference"]
        assert row.items() >= expected.items()


def test_the_summary_tables_figures_and_files_are_recorded(recorded):
    folder = recorded[0]
    run = json.loads(inspect(folder, "--summary"))
    summary = run["summary"]
    assert run["state"] == "finished"
    assert (summary["final/elbo"], summary["final/elbo/sd"], summary["final/evidence"]) == (-101, 0.11, -100)
    assert summary["gaps/worst_amortized/tree"] == 6
    assert summary["splits"]["nrows"] == len((folder / "splits.tsv").read_text().splitlines()) - 1
    assert summary["gap_table"]["nrows"] == 12
    assert {summary[key]["_type"] for key in ("consensus", "report", "gap_figure")} == {"html-file"}

    staged = read_back(folder)["artifact"][-1]["artifact"]["manifest"]["contents"]
    files = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    assert {entry["path"]: Path(entry["local_path"]).read_bytes() for entry in staged} == files


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_workspace_shows_only_keys_that_are_logged(recorded):
    pytest.importorskip("wandb_workspaces")
    from vbpinf.reporting.workspace import build_workspace

    workspace = build_workspace("someone")
    shown = set()
    for panel in (panel for section in workspace.sections for panel in section.panels):
        for field in ("x", "y", "metrics", "media_keys", "table_name"):
            keys = getattr(panel, field, [])
            shown |= {keys} if isinstance(keys, str) else set(keys)
    logged = json.loads(inspect(recorded[0], "--summary"))["summary"]
    assert shown - set(logged) == {"kl_to_reference"}
    # What `save` would send.
    assert all(key in workspace._to_model().spec.model_dump_json() for key in shown)


def test_a_login_that_the_server_refuses_falls_back_to_offline_in_silence(
    server, tmp_path, monkeypatch, capfd
):
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    tracker = open_tracker("wandb", {}, tmp_path, "refused")
    tracker.log(make_curves(count=1)[0])
    tracker.finish(None)
    assert server.requests
    assert capfd.readouterr() == ("", "")
    run = json.loads(inspect(tmp_path, "--summary"))
    assert (run["exit_code"], run["summary"]["step"]) == (1, 250)


@pytest.mark.parametrize("writer", ["raise SystemExit(3)", "import time; time.sleep(1e6)"])
def test_a_client_that_dies_or_hangs_costs_one_warning(tmp_path, monkeypatch, caplog, writer):
    monkeypatch.setattr(tracking, "WRITER", (sys.executable, "-c", writer))
    monkeypatch.setattr(tracking, "FINISH_SECONDS", 0.2)
    tracker = open_tracker("wandb", {}, tmp_path, "stuck")
    # More than a pipe holds.
    for row in make_curves() * 50:
        tracker.log(row)
    tracker.finish(make_results(count=2))
    tracker.finish(None)
    assert ["tracker.log" in message for message in caplog.messages] == [True]


def test_an_interrupted_job_leaves_a_slow_client_to_close_its_record(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(tracking, "WRITER", (sys.executable, "-c", "import time; time.sleep(1e6)"))
    tracker = open_tracker("wandb", {}, tmp_path, "stopped")
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        tracker.finish(None)
    still_running = tracker._child.poll() is None
    tracker._child.kill()
    assert still_running and not caplog.messages


def test_a_client_that_cannot_start_is_no_error(tmp_path, caplog):
    (tmp_path / "wandb").touch()
    open_tracker("wandb", {}, tmp_path, "blocked").finish(None)
    assert "goes on without it" in caplog.text


def test_no_tracker_writes_nothing(tmp_path):
    open_tracker("none", {}, tmp_path, "plain").finish(make_results(count=2))
    assert not list(tmp_path.iterdir())
