"""What the benchmarks share: timing whole processes and calls, and keeping each measurement."""

import argparse
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress

# Twice the default error.
ROUGH = "sampling.split_error=0.02"


def parser_for(description):
    return argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)


def read_json(file):
    return json.loads(file.read_text(encoding="utf-8"))


def remembered(file, measure):
    """What `measure` returns. It is kept as JSON, so that an interrupted benchmark goes on."""
    if not file.exists():
        found = measure()
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(found) + "\n", encoding="utf-8")
    return read_json(file)


def median_seconds(functions, rounds, seconds_a_round=0.03):
    """The CPU time of a call of each. They take turns, so that all meet the same machine."""

    def timed(function, repeats):
        start = time.process_time()
        for _ in range(repeats):
            function()
        return (time.process_time() - start) / repeats

    for function in functions:
        function()
    repeats = [1 + int(seconds_a_round / max(timed(function, 3), 1e-4)) for function in functions]
    samples = [list(map(timed, functions, repeats)) for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


@contextmanager
def _every(seconds, action):
    """Calls `action` at that interval while the block lasts. An interval of None never ends."""
    over = threading.Event()

    def repeat():
        while not over.wait(seconds):
            action()

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def timed_process(command, cwd=None, environment=None, succeeds=True, cap=None):
    """The seconds and the peak resident gigabytes of a whole process, stopped after `cap`. Linux only."""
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
        with _every(cap, lambda: os.kill(process.pid, signal.SIGTERM)):
            _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        stopped = cap is not None and process.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM)
        if succeeds != (process.returncode == 0) and not stopped:
            log.seek(0)
            sys.exit(f"{command} ended with {process.returncode}:\n{log.read().decode()[-2000:]}")
    return {
        "seconds": seconds,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": usage.ru_maxrss * 1024 / 1e9,
        "stopped": stopped,
    }


def timed_vbpinf(*words, environment=None, **options):
    """The same for one of our commands, with no candidate trees cached."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {"VBPINF_CACHE": folder, "WANDB_MODE": "offline"} | (environment or {})
        return timed_process([sys.executable, "-m", "vbpinf", *words], folder, environment, **options)


def timed_run(out, *words, **options):
    """A new run in the folder `out`: its time, memory and largest checkpoint, and its results.

    One that `cap` stopped has the `folder` and `summary` of its provisional results, and the seconds at which
    those were `written`. If it had none, all three are None.
    """
    if out.exists():
        sys.exit(f"{out} is left from an interrupted measurement. Remove it, and start again.")
    out, sizes, start = out.resolve(), [0], time.time()

    def weigh_checkpoint():
        with suppress(FileNotFoundError):
            sizes.append((out / "checkpoint.ckpt").stat().st_size)

    with _every(0.5, weigh_checkpoint):
        usage = timed_vbpinf("train", f"out={out}", *words, **options)
    weigh_checkpoint()
    usage["checkpoint_megabytes"] = max(sizes) / 1e6
    for folder in (out, out / "provisional"):
        if (file := folder / "summary.json").exists():
            return usage | {
                "folder": str(folder),
                "summary": read_json(file),
                "written": file.stat().st_mtime - start,
            }
    return usage | dict.fromkeys(("folder", "summary", "written"))


def remembered_run(out, *words, **options):
    return remembered(out.with_name(f"{out.name}.json"), lambda: timed_run(out, *words, **options))
