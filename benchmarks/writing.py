"""Time the writing of a finished run's files, imports included: `python benchmarks/writing.py <run>`."""

import tempfile
import time
from pathlib import Path

from measuring import parser_for

from vbpinf.runs.finished import open_run
from vbpinf.trees.splits import split_probabilities


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("run", type=Path)
    run = open_run(parser.parse_args().run)
    split_probabilities(run.results.topologies)  # A run has loaded these kernels long before it writes.

    for label in ("First, with imports", "Again"):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            from vbpinf.reporting.files import write_results

            write_results(Path(folder), run.results, run.record.config, run.curves, run.outgroup)
            print(f"{label}: {time.process_time() - start:.2f} CPU seconds")


if __name__ == "__main__":
    main()
