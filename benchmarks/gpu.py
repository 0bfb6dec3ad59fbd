"""Whether the GPU's likelihood kernel agrees with the CPU's, and how fast each is.

    python benchmarks/gpu.py                                   simulated DNA and protein, of several lengths
    python benchmarks/gpu.py genes.fasta --model GTR+G         your own alignment

A time is the best of five, for the likelihoods and gradients of one training step on two parsimony trees,
with the copies to and from the GPU. The exit status is 1 if the kernels differ.
"""

import sys

from measuring import parser_for
from pages import table

from vbpinf import VbpinfError
from vbpinf.inference.payoff import milliseconds_of_a_step
from vbpinf.model.gpu.agreement import differences
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.settings.machine import computing_with, for_this_machine

TAXA = 27
SIMULATED = (("JC69", 2000), ("JC69", 100_000), ("GTR+G", 100_000), ("LG+G", 500), ("LG+G", 10_000))


def measured(alignment, name, arguments):
    model = build_model(alignment, name, backend="triton").pruning_on(arguments.device)
    found = differences(model.compiled, model.batched)
    with computing_with(arguments.threads):
        on_cpu, on_gpu = milliseconds_of_a_step(model, arguments.particles)
    return {
        "Model": model.iqtree_name,
        "Taxa × sites": f"{model.n_taxa} × {model.n_sites:,}",
        "Difference in value": f"{found.value:.0e}",
        "in gradient": f"{found.gradient:.0e}",
        "CPU, ms": f"{on_cpu:.2f}",
        "GPU, ms": f"{on_gpu:.2f}",
        "CPU / GPU": f"{on_cpu / on_gpu:.1f}",
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("alignment", nargs="?")
    parser.add_argument("--model", default="default")
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--particles", type=int, default=10)
    parser.add_argument("--threads", type=int, default=1, help="of the CPU")
    arguments = parser.parse_args()
    if arguments.model != "default" and not arguments.alignment:
        parser.error("--model is for an alignment of your own")
    for_this_machine(vars(arguments) | {"backend": "triton"})
    simulated = ((simulate_from_prior(TAXA, sites, model=name).alignment, name) for name, sites in SIMULATED)
    cases = [(arguments.alignment, arguments.model)] if arguments.alignment else simulated
    print(table([measured(*case, arguments) for case in cases]))


if __name__ == "__main__":
    try:
        main()
    except VbpinfError as error:
        sys.exit(str(error))
