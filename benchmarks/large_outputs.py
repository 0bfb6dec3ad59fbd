"""Time the checks of a large alignment, and the writing of a large run's files from made-up results.

python benchmarks/large_outputs.py <out> --taxa 3000 --check h5n1_ns.fasta.gz dates=names
"""

import sys
import time
from pathlib import Path

from measuring import parser_for

from vbpinf.analysis.settings import Sampling
from vbpinf.cli.arguments import parse_arguments
from vbpinf.resolving.analysis import resolve
from vbpinf.runs.opening import opening_lines
from vbpinf.settings.compose import Composer

sys.path.append(str(Path(__file__).parents[1] / "tests"))


def main():
    parser = parser_for(__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--taxa", type=int, default=3000)
    parser.add_argument("--check", nargs="+", help="The words of a `vbpinf train`")
    options = parser.parse_args()
    if options.check:
        start = time.process_time()
        opening_lines(resolve(Composer("train").compose(parse_arguments(options.check).fixed)))
        print(f"Reading and checking: {time.process_time() - start:.1f} CPU seconds")

    from reporting.synthetic import make_results, make_run
    from reporting.synthetic_dated import make_dated

    taxa = tuple(f"A/cattle/Texas/24-{row:06}/2024|SRR{row:08}|2024-03-20" for row in range(options.taxa))
    count = Sampling().sized_for(len(taxa), 1).trees
    for kind, make in (("unrooted", make_results), ("dated", make_dated)):
        results, start = make(taxa, count), time.process_time()
        files = sorted(make_run(options.out / kind, results).iterdir())
        sizes = ", ".join(f"{file.name} {file.stat().st_size / 1e6:.1f}" for file in files)
        print(f"Writing, {kind}: {time.process_time() - start:.1f} CPU seconds. In MB: {sizes}")


if __name__ == "__main__":
    main()
