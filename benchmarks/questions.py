"""Check a run's answers: `python benchmarks/questions.py data=ds1 --priors --clades`.

It always prints what the answers cost. `--priors` reruns under each prior that reweighting answered for.
`--clades` compares improbable clades with the data set's reference, which is from ten long runs of MrBayes.
"""

import numpy as np
import yaml
from measuring import parser_for

import vbpinf
from vbpinf.data import benchmark
from vbpinf.data.read_trees import read_topologies
from vbpinf.reporting.posterior_trees import smaller_side
from vbpinf.trees.splits import split_probabilities

CHANCES = (3e-3, 1e-3, 3e-4, 1e-4, 0.998)


def keywords(words):
    return {key: yaml.safe_load(value) for key, _, value in (word.partition("=") for word in words)}


def compare_priors(posterior, keys):
    own = posterior.summary
    for row in own["prior_sensitivity"]:
        print(f"{row['prior']}: {row['effective_trees']:.0f} effective trees", flush=True)
        if not row["reliable"]:
            continue
        rerun = vbpinf.fit(progress=False, **keys | keywords(row["prior"].split()))
        if change := row["evidence_change"]:
            error = np.hypot(rerun.evidence.standard_error, posterior.evidence.standard_error)
            print(
                f"  evidence {change['value']:+.3f} +/- {change['standard_error']:.3f}; "
                f"rerun {rerun.evidence.value - posterior.evidence.value:+.3f} +/- {error:.3f}"
            )
        for name, change in row["relative_changes"].items():
            ratio = rerun.summary["parameters"][name]["mean"] / own["parameters"][name]["mean"]
            print(f"  {name} {change:+.2%}; rerun {ratio - 1:+.2%}")
        if (change := row["largest_split_change"]) and "dated" not in own:
            after = rerun.clade(change["taxa"], progress=False).probability - change["probability"]
            print(f"  split {change['value']:+.3f} +/- {change['standard_error']:.3f}; rerun {after:+.3f}")


def compare_clades(posterior, data):
    clades, chances = split_probabilities(read_topologies(benchmark.reference_paths(data), posterior.taxa))
    for wanted in CHANCES:
        rarer = chances if wanted < 0.5 else np.maximum(1 - chances, 1e-12)
        row = np.abs(np.log(rarer / min(wanted, 1 - wanted))).argmin()
        found = posterior.clade(smaller_side(clades[row], posterior.taxa), progress=False)
        print(
            f"{len(found.taxa)} taxa: MrBayes {chances[row]:.6f}; "
            f"ours {found.probability:.6f} +/- {found.standard_error:.6f}, from {found.source}",
            flush=True,
        )


def main():
    parser = parser_for(__doc__)
    parser.add_argument("keys", nargs="+", help="key=value, as for vbpinf train")
    parser.add_argument("--priors", action="store_true")
    parser.add_argument("--clades", action="store_true")
    arguments = parser.parse_args()
    keys = keywords(arguments.keys)
    posterior = vbpinf.fit(progress=False, **keys)
    seconds = posterior.summary["seconds"]
    print(f"The answers took {seconds['questions']:.2f} s of {seconds['total']:.1f} s", flush=True)
    if arguments.priors:
        compare_priors(posterior, keys)
    if arguments.clades:
        compare_clades(posterior, keys["data"])


if __name__ == "__main__":
    main()
