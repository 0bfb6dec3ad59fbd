"""What the benchmarks share: timing whole processes, and keeping each measurement."""

import json
import os
import subprocess
import sys
import tempfile
import time

# Twice the default error.
ROUGH = "sampling.split_error=0.02"


def read_json(file):
    return json.loads(file.read_text(encoding="utf-8"))


def remembered(file, measure):
    """What `measure` returns. It is kept as JSON, so that an interrupted benchmark goes on."""
    if not file.exists():
        found = measure()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(found) + "\n", encoding="utf-8")
    return read_json(file)


def timed_process(command, cwd=None, environment=None, succeeds=True):
    """The wall-clock seconds and the peak resident gigabytes of a whole process. Linux only."""
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=cwd,
            env=os.environ | (environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if succeeds != (process.returncode == 0):
            log.seek(0)
            sys.exit(f"{command} ended with {process.returncode}:\n{log.read().decode()[-2000:]}")
    return {"seconds": seconds, "gigabytes": usage.ru_maxrss * 1024 / 1e9}


def timed_vbpinf(*words, environment=None, succeeds=True):
    """The same for one of our commands, with no candidate trees cached."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {"VBPINF_CACHE": folder, "WANDB_MODE": "offline"} | (environment or {})
        return timed_process([sys.executable, "-m", "vbpinf", *words], folder, environment, succeeds)


def timed_run(out, *words, environment=None):
    """A new run in the folder `out`: its time and memory, and its summary."""
    if out.exists():
        sys.exit(f"{out} is left from an interrupted measurement. Remove it, and start again.")
    usage = timed_vbpinf("train", f"out={out.resolve()}", *words, environment=environment)
    return usage | {"folder": str(out.resolve()), "summary": read_json(out / "summary.json")}
