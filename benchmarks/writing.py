"""Time the writing of a finished run's files, imports included: `python benchmarks/writing.py <run>`."""

import argparse
import tempfile
import time
from pathlib import Path

from vbpinf.runs.finished import open_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    run = open_run(parser.parse_args().run)
    import vbpinf.trees.splits  # noqa: F401  A run has loaded Numba long before it writes.

    for label in ("First, with imports and loading kernels", "Again"):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            from vbpinf.reporting.files import write_results

            write_results(Path(folder), run.results, run.record.config, run.curves, run.outgroup)
            print(f"{label}: {time.process_time() - start:.2f} CPU seconds")


if __name__ == "__main__":
    main()
