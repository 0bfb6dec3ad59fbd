import hashlib
import http.server
import socket
import threading

import pytest

from vbpinf.data import benchmark
from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.read_trees import read_topologies
from vbpinf.errors import VbpinfError

FILE, CONTENT = "hohna_datasets_fasta/DS1.fasta", b">a\nA\n>b\nC\n>c\nG\n"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """A stand-in for the benchmark's host, on this machine."""
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.content = [], 200, CONTENT
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(benchmark, "SOURCE", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setitem(benchmark._checksums(), FILE, hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setenv("VBPINF_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("VBPINF_DATA", raising=False)
        yield server
        server.shutdown()


def test_a_file_is_downloaded_once_and_again_if_damaged(server, capfd):
    path = benchmark.alignment_path("ds1")
    assert benchmark.alignment_path("ds1") == path and server.requests == [f"/{FILE}"]
    path.write_text("damaged")
    assert benchmark.alignment_path("ds1").read_bytes() == CONTENT
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("status", "cause"), [(200, "checksum"), (404, "answered 404")])
def test_a_bad_download_is_not_kept(server, tmp_path, status, cause):
    server.status, server.content = status, b"something else"
    with pytest.raises(VbpinfError, match=cause):
        benchmark.alignment_path("ds1")
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_without_a_network_the_message_says_what_to_put_where(server, monkeypatch, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(benchmark, "SOURCE", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        with pytest.raises(VbpinfError, match="no connection.*rep_1/DS2.trprobs.*rep_10/DS2.trprobs"):
            benchmark.reference_paths("ds2")
        with pytest.raises(VbpinfError, match="VBPINF_DATA") as refusal:
            benchmark.alignment_path("ds1")
        target = tmp_path / "cache/data" / FILE
        assert f"Fetch {benchmark.SOURCE}{FILE} and save it as {target}" in str(refusal.value)
        target.write_bytes(CONTENT)
        assert benchmark.alignment_path("ds1") == target


def test_a_mirror_is_checked_and_never_written(server, monkeypatch, tmp_path):
    monkeypatch.setenv("VBPINF_DATA", str(tmp_path / "mirror"))
    with pytest.raises(VbpinfError, match="DS1.fasta is missing"):
        benchmark.alignment_path("ds1")
    assert not list(tmp_path.iterdir())
    path = tmp_path / "mirror" / FILE
    path.parent.mkdir(parents=True)
    path.write_text("damaged")
    with pytest.raises(VbpinfError, match="checksum"):
        benchmark.alignment_path("ds1")
    path.write_bytes(CONTENT)
    assert benchmark.alignment_path("ds1") == path and not server.requests


def test_the_example_is_shipped_and_other_names_are_refused():
    assert read_alignment(benchmark.alignment_path("example")).warnings() == []
    assert benchmark.reference_paths("example") == []
    with pytest.raises(VbpinfError, match="'ds9'.*example, ds1"):
        benchmark.alignment_path("ds9")


def test_the_recorded_checksums_are_those_of_the_published_files(shared, monkeypatch):
    monkeypatch.setenv("VBPINF_DATA", str(shared / "data"))
    names = benchmark.NAMES[2:]
    alignments = [read_alignment(benchmark.alignment_path(name)) for name in names]
    assert [alignment.n_taxa for alignment in alignments] == [27, 29, 36, 41, 50, 50, 59, 64]
    assert [len(benchmark.reference_paths(name)) for name in names] == [10] * 4 + [0] * 4
    reference = read_topologies(benchmark.reference_paths("ds2"), alignments[1].taxa)
    assert reference.weights.sum() == pytest.approx(1)
