"""A stand-in for W&B's server, on loopback: enough of its protocol for runs, resuming and an agent."""

import gzip
import http.server
import json
import re
import threading
import time
from dataclasses import dataclass, field

ENTITY = "someone"


@dataclass
class Run:
    fields: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    exit_code: int | None = None

    @property
    def config(self):
        return {key: item["value"] for key, item in json.loads(self.fields["config"]).items()}


class Server(http.server.ThreadingHTTPServer):
    """`commands` go to the first agent that asks. `delay` holds back the creation of each run."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs, self.uploads, self.operations = {}, {}, []
        self.sweep, self.commands, self.delay = "", [], 0.0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def answer(self, operation, variables):
        self.operations.append(operation)
        handler = getattr(self, f"_{operation}", None)
        return handler(variables) if handler else {}

    def _Viewer(self, _):
        return {"viewer": {"id": "1", "entity": ENTITY, "username": ENTITY, "flags": "{}", "teams": None}}

    def _UpsertBucket(self, given):
        name = given.get("name") or given["id"]
        if name not in self.runs:
            time.sleep(self.delay)
        run = self.runs.setdefault(name, Run())
        run.fields |= {key: value for key, value in given.items() if value is not None}
        project = {"id": "1", "name": run.fields.get("project"), "entity": {"id": "1", "name": ENTITY}}
        bucket = {"id": name, "name": name, "displayName": run.fields.get("displayName"), "project": project}
        return {"upsertBucket": {"bucket": bucket | {"config": run.fields.get("config")}, "inserted": True}}

    def _RunResumeStatus(self, given):
        run = self.runs.get(given["name"])
        bucket = run and {
            "id": given["name"],
            "name": given["name"],
            "displayName": run.fields.get("displayName"),
            "config": run.fields["config"],
            "summaryMetrics": json.dumps(run.summary),
            "historyLineCount": len(run.history),
            "historyTail": json.dumps([json.dumps(row) for row in run.history[-1:]]),
            "eventsLineCount": 0,
            "eventsTail": "[]",
            "logLineCount": 0,
            "tags": run.fields.get("tags"),
            "wandbConfig": '{"t": 1}',
        }
        return {"model": {"id": "1", "name": given["project"], "entity": {"name": ENTITY}, "bucket": bucket}}

    def _CreateRunFiles(self, given):
        files = [{"name": name, "uploadUrl": f"{self.url}/upload/{name}"} for name in given["files"]]
        return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}

    def _ArtifactType(self, _):
        return {"project": {"artifact": None}}

    def _CreateArtifact(self, _):
        """As for content that the server already holds."""
        sequence = {"latestArtifact": {"id": "1"}}
        return {
            "createArtifact": {"artifact": {"id": "1", "state": "COMMITTED", "artifactSequence": sequence}}
        }

    def _SweepWithRuns(self, given):
        return {"project": {"sweep": {"name": given["sweep"], "config": self.sweep, "runs": {"edges": []}}}}

    def _CreateAgent(self, _):
        return {"createAgent": {"agent": {"id": "1"}}}

    def _Heartbeat(self, _):
        commands, self.commands = self.commands, []
        return {"agentHeartbeat": {"agent": {"id": "1"}, "commands": json.dumps(commands)}}


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self._body())
        if self.path.endswith("/file_stream"):
            self._stream(self.server.runs[self.path.split("/")[-2]], body)
            self._reply({"exitcode": None, "limits": {}})
        else:
            operation = re.search(r"(?:query|mutation) (\w+)", body.get("query", ""))
            self._reply({"data": self.server.answer(operation and operation[1], body.get("variables"))})

    def do_PUT(self):
        self.server.uploads[self.path] = self._body()
        self._reply({})

    def log_message(self, *arguments):
        pass

    def _stream(self, run, body):
        files = body.get("files", {})
        run.history += map(json.loads, files.get("wandb-history.jsonl", {}).get("content", ()))
        for line in files.get("wandb-summary.json", {}).get("content", ()):
            run.summary = json.loads(line)
        if body.get("complete"):
            run.exit_code = body["exitcode"]

    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _reply(self, content):
        body = json.dumps(content).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
