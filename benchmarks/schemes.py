"""`model=auto merge=true` against IQ-TREE's ModelFinder and against full evidences, and its time.

python benchmarks/schemes.py modelfinder ALIGNMENT PARTITIONS
python benchmarks/schemes.py evidences ALIGNMENT PARTITIONS
python benchmarks/schemes.py time GENES
"""

import math
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from make_example import fasta_text
from measuring import parser_for, timed_run

import vbpinf
from vbpinf.data.site_lists import site_ranges
from vbpinf.model.joint import model_for
from vbpinf.model.schemes import SchemeSearch, scheme_from
from vbpinf.model.simulate import simulate_alignment
from vbpinf.resolving.analysis import resolve
from vbpinf.settings.compose import Composer
from vbpinf.support.search import search_topologies
from vbpinf.support.ufboot import find_iqtree
from vbpinf.trees.generate import random_topologies

TAXA, SITES = 20, 600
MODELFINDER = "-m TESTMERGEONLY -mset JC,K80,HKY,TN,SYM,GTR -mrate E,G,I+G -merit BIC -T 1 -seed 1 -quiet"


def search_on(alignment, partitions):
    """The analysis, and its groups before the mergers, after each, and all in one."""
    keys = {"alignment": alignment, "partitions": partitions, "model": "auto"}
    analysis = resolve(Composer("train").compose(keys))
    model = model_for(analysis.under(analysis.candidates()[0]))
    found = search_topologies(model, 0, effort=0.25)
    best, start = found.log_joint.argmax(), time.process_time()
    search = SchemeSearch(
        analysis, model, found.finals.children[best], found.finals.lengths[best], lambda: None
    )
    apart = list(search.first_groups())
    path = [apart, *search.mergers(apart)]
    path.append(search.all_merged(path[-1]))
    print(f"The choice took {time.process_time() - start:.1f} CPU seconds.")
    return analysis, list({len(groups): groups for groups in path}.values())


def score_of(groups):
    return sum(group.score for group in groups) + math.lgamma(len(groups))


def spelt(analysis, groups):
    return ", ".join(
        f"{choice.spelling}: {one.name}" for one, choice in analysis.under(scheme_from(groups)).partitions
    )


def modelfinder(alignment, partitions):
    analysis, path = search_on(alignment, partitions)
    print("Each alone:", spelt(analysis, path[0]), "\nMerged:", spelt(analysis, max(path, key=score_of)))
    with tempfile.TemporaryDirectory() as folder:
        sets = Path(folder, "sets.nex")
        lines = [f"charset {one.name} = {site_ranges(one.sites)};\n" for one in analysis.layout.partitions]
        sets.write_text(f"#nexus\nbegin sets;\n{''.join(lines)}end;\n")
        command = [
            find_iqtree(),
            "-s",
            alignment,
            "-p",
            sets,
            "--prefix",
            f"{folder}/out",
            *MODELFINDER.split(),
        ]
        subprocess.run(command, check=True)
        scheme = Path(folder, "out.best_scheme.nex").read_text().partition("charpartition")[2]
    print("ModelFinder:", " ".join(re.findall(r"\S+: [^,;]+", scheme)))


def evidences(alignment, partitions):
    analysis, path = search_on(alignment, partitions)
    for groups in path:
        chosen = analysis.under(scheme_from(groups)).partitions
        lines = [
            f"{choice.spelling}, p{n} = {site_ranges(one.sites).replace(' ', ', ')}\n"
            for n, (one, choice) in enumerate(chosen)
        ]
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "scheme.txt")).write_text("".join(lines))
            evidence = vbpinf.fit(
                alignment, partitions=file, progress=False, sampling={"split_error": 0.05}
            ).evidence
        print(
            f"{spelt(analysis, groups)}\n  approximation {score_of(groups) - score_of(path[0]):+.2f}, "
            f"evidence {evidence.value:.2f} ± {evidence.standard_error:.2f}"
        )


def write_genes(folder, count):
    """Of four kinds, which differ in their process or their rate."""
    generator = np.random.default_rng(0)
    tree, lengths = random_topologies(TAXA, 1, generator)[0], generator.exponential(0.05, 2 * TAXA - 3)
    skewed = {"model": "hky", "rates": "gamma", "kappa": 4, "alpha": 0.5, "frequencies": [0.3, 0.2, 0.2, 0.3]}
    kinds = [(1, skewed), (0.3, skewed), (1, {"model": "jc69"}), (2, skewed | {"kappa": 10, "alpha": 1.5})]
    folder.mkdir()
    for number in range(count):
        rate, process = kinds[number % len(kinds)]
        gene = simulate_alignment(tree, rate * lengths, SITES, number, **process)
        (folder / f"{'abcd'[number % len(kinds)]}{number}.fasta").write_text(
            fasta_text(gene), encoding="utf-8"
        )


def whole_run(count):
    with tempfile.TemporaryDirectory() as folder:
        write_genes(genes := Path(folder, "genes"), int(count))
        run = timed_run(Path(folder, "run"), genes, "model=auto", "merge=true")
    chosen = ", ".join(f"{one['spelling']}: {one['name']}" for one in run["summary"]["model"]["partitions"])
    print(f"{run['seconds']:.0f} seconds. {chosen}")


def main():
    parser, measures = (
        parser_for(__doc__),
        {"modelfinder": modelfinder, "evidences": evidences, "time": whole_run},
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument("inputs", nargs="+")
    arguments = parser.parse_args()
    measures[arguments.measure](*arguments.inputs)


if __name__ == "__main__":
    main()
