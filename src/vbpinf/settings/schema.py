"""The typed configuration of each command. Docstrings and `help` texts are what `--help` prints."""

from dataclasses import dataclass, field
from typing import Any

from vbpinf.analysis.settings import Sampling
from vbpinf.data.dates.choices import ClockKeys, TreePriorKeys
from vbpinf.model.settings import BranchPriorSettings, ModelSettings, RateSettings
from vbpinf.training.schedule import STEPS_PER_BATCH, Anneal, Schedule
from vbpinf.variational.settings import BaseSettings, FlowSettings, TopologySettings

# Keys whose values are the user's own text: one path, or a list of paths or names.
PATH_KEYS = (
    *("alignment", "out", "run", "partitions", "constraints", "dates", "calibrations", "model.file"),
    *("labels", "clades", "traits", "vcf_reference"),
)
LIST_KEYS = (
    *("reference", "support.files", "runs", "outgroup", "columns", "taxa", "prune"),
    *("exclude_taxa", "exclude_sites"),
)
TEXT_KEYS = (*PATH_KEYS, *LIST_KEYS, "mrbayes_block")
# Not settings, but what composing found out: the groups that nobody chose, the keys of a mrbayes block, and
# those that were typed over it.
RECORDED_KEYS = ("defaulted", "from_block", "over_block")
LIGHTNING_GROUPS = ("trainer", "callbacks", "logger")
# Keys that say how a model is fitted and reported, and nothing of the model.
METHOD_KEYS = (
    *("experiment", "base", "flow", "layers", "topology", "schedule", "anneal", "steps", "particles"),
    *("estimator", "support", "reference", "burnin", "fit_only", "refit", "refine", "sampling", "out"),
    *("tracker", *LIGHTNING_GROUPS, "steps_per_batch", "optimized_metric"),
)
# Keys that stand for the key of the same name in a group.
SHORT_KEYS = {"layers": "flow", "steps": "schedule", "estimator": "schedule"}
# What a schedule's file may leave to the shipped schedule of its name, or else to `fast`.
FOLLOW_THE_SCHEDULES_NAME = (
    *("decay_shape", "optimizer", "path_gradient", "elbo_share", "published_form", "anneal_start"),
)
# IQ-TREE's words for model=auto, and for that with merge=true.
MODEL_FINDERS = ("mfp", "mf", "test", "testonly", "testnew", "testnewonly")
MERGING_FINDERS = ("mfp+merge", "mf+merge", "testmerge", "testmergeonly", "testnewmerge", "testnewmergeonly")
MISSING: Any = "???"  # OmegaConf's mark for a value that a group's file must give.

_THREADS = "Threads for the kernels; by default the available cores, up to 8. They change no number"
_DEVICE = "cpu, cuda or cuda:N"
_BACKEND = "Kernels for the CPU (numba) or a GPU (triton), or plain PyTorch"
_OUTGROUP = "Taxa on which to root the written and drawn trees, separated by commas"


def key(help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": help})


def group(help: str, defaults: Any) -> Any:
    return field(default_factory=defaults, metadata={"help": help})


@dataclass
class SearchSupport:
    name: str = "search"
    effort: float = MISSING


@dataclass
class UFBootSupport:
    name: str = "ufboot"
    runs: int = MISSING
    replicates: int = MISSING


@dataclass
class TreesSupport:
    name: str = "trees"
    files: Any = MISSING


@dataclass
class TrainKeys:
    """Fit a posterior over trees to an alignment, and write it to a folder.

        vbpinf train genes.fasta model=gtr rates=gamma out=genes-run
        vbpinf train -m "alignment=loci/*.fasta" model=hky out=loci-run

    The same command with the same out= continues an unfinished run.
    """

    alignment: Any = key(
        "A file, in the place of data. A folder or a glob is joined, or with -m run one by one"
    )
    data: Any = key("A data set, by default example")
    out: str | None = key("The run's folder, by default a new one under outputs/. With -m, the jobs' parent")
    model: ModelSettings = group(
        "Substitution model, also as in GTR+I+G4; by default jc69, lg or mk by data type", ModelSettings
    )
    rates: RateSettings = group("Rate variation among sites, by default equal", RateSettings)
    branch_prior: BranchPriorSettings = group("Prior on lengths, by default exponential", BranchPriorSettings)
    datatype: str = key("What the characters are", "auto")
    partitions: str | None = key(
        "A NEXUS sets file or a RAxML-style file; codon; or own, the alignment's sets"
    )
    merge: bool = key("Let model=auto join partitions, up to all in one", False)
    exclude_taxa: Any = key("Taxa to leave out, separated by commas; or a file with one on each line")
    exclude_sites: Any = key("Sites to leave out, as in 1-50,90; or names of partitions or character sets")
    link: Any = key("What partitions share, separated by commas")
    coding: str | None = key("Which sites could be observed; by default all, or variable for morphology")
    vcf_reference: str | None = key("The genome of a VCF file, in FASTA; it supplies the constant sites")
    constant_sites: Any = key("For SNPs alone: the numbers of constant sites of A, C, G and T, or their sum")
    constraints: str | None = key("A Newick tree, or its file, whose splits every sampled tree has")
    mrbayes_block: Any = key(
        "true applies the file's mrbayes block, or name a command file; typed keys win", False
    )
    dates: str | None = key("A table of the tips' dates; or names, to read them from the taxa's names")
    date_format: str = key("The order of day and month; or ages, for time before the present", "auto")
    calibrations: str | None = key("A table of clades' ages, with the columns name, taxa and age")
    clock: ClockKeys = group(
        "Molecular clock, by default none, or strict with dates or calibrations", ClockKeys
    )
    tree_prior: TreePriorKeys = group(
        "Prior on a dated tree, by default constant with dates and yule without", TreePriorKeys
    )
    prior_only: bool = key("Sample the prior, as if there were no sites", False)
    outgroup: Any = key(f"{_OUTGROUP}. Under a clock, the others form a clade")
    seed: int = key("Seed of every random number", 0)
    experiment: str | None = key("Several choices at once")
    base: BaseSettings = group("What gives each edge its mean and scale, by default psp", BaseSettings)
    flow: FlowSettings = group(
        "Family of the branch lengths, by default copula", lambda: FlowSettings(MISSING, MISSING)
    )
    layers: int | None = key("The flow's depth; each flow has its own default")
    topology: TopologySettings = group("Family of the topologies, by default clades", TopologySettings)
    schedule: Schedule = group(
        "Steps, step sizes, start values and estimator, by default fast",
        lambda: Schedule(**dict.fromkeys(FOLLOW_THE_SCHEDULES_NAME, MISSING)),
    )
    anneal: Anneal = group("Rise of the inverse temperature, by default linear", Anneal)
    steps: int | None = key("Training steps, in place of the schedule's; annealing and decay scale with it")
    particles: int = key("Trees drawn in each step", 10)
    estimator: Any = key("Objective and gradient estimator, in place of the schedule's")
    support: Any = key("Source of candidate trees, by default search (trees needs support.files=)", MISSING)
    reference: Any = key(
        "Tree files of a reference posterior, for the KL divergence. data=ds1 to ds4 have one"
    )
    burnin: float = key("Share of each file of support.files and reference to skip at its start", 0.0)
    refit: bool = key("Fit the topologies anew after training, unless topology=sbn", True)
    fit_only: bool = key("Train, report the bounds from sampling.draws draws, and do nothing else", False)
    refine: str = key("Whether splits come from exact MCMC", "auto")
    sampling: Sampling = group(
        "Budgets and target errors after training, such as sampling.trees=5000", Sampling
    )
    threads: int | None = key(_THREADS)
    device: str = key(_DEVICE, "cpu")
    backend: str = key(_BACKEND, "auto")
    tracker: str = key("Where curves are logged. W&B stays offline unless you are logged in", "wandb")
    trainer: dict[str, Any] = group("Arguments of Lightning's Trainer, such as trainer.profiler=simple", dict)
    callbacks: dict[str, Any] = group("Lightning callbacks, by default none", dict)
    logger: dict[str, Any] = group("Lightning loggers, by default none", dict)
    steps_per_batch: int = key("Training steps in each of Lightning's. It changes no result", STEPS_PER_BATCH)
    optimized_metric: str = key("The bound that an adaptive search makes largest", "elbo")


@dataclass
class OnRunKeys:
    """The keys of every command that works on a finished run."""

    run: str | None = key("The folder of a finished run")
    threads: int | None = key(_THREADS)
    device: str = key(_DEVICE, "cpu")
    backend: str = key(_BACKEND, "auto")
    trust: str | None = key("The run's base, flow or topology model, as module.Class, if it is not ours")


@dataclass
class EvaluateKeys(OnRunKeys):
    """Draw more samples from a finished run, or estimate its marginal likelihood by stepping stone.

        vbpinf evaluate run=genes-run draws=1000000
        vbpinf evaluate run=genes-run method=stepping_stone

    New files go to the run's evaluations/ folder, and its summary.json pools the evidence.
    """

    method: str = key("What to run", "importance_sampling")
    draws: int | None = key("Draws from the fit; by default as many as the run took")
    trees: int | None = key("Posterior trees to keep; by default as many as the run kept")
    split_error: float | None = key("Largest standard error of a split to aim for; by default the run's")
    evidence_error: float | None = key("Standard error for stepping stone to aim for; by default the run's")
    max_draws: int | None = key("Where importance sampling stops at the latest; by default the run's")
    max_sweeps: int | None = key("The same for each chain's passes over its tree, and so for stepping stone")
    seed: int | None = key("By default a new one for each evaluation")
    outgroup: Any = key(_OUTGROUP)
    tracker: str | None = key("Where the evaluation is logged; by default as the run was")
    out: str | None = key("A new folder for the files. The run's own folder is then only read")


@dataclass
class SummarizeKeys:
    """Root and draw a finished run's trees again, from its stored sample. No number changes.

    vbpinf summarize run=genes-run outgroup=Frog labels=names.csv italics=true
    """

    run: str | None = key("The folder of a finished run")
    outgroup: Any = key(f"{_OUTGROUP}, or none; by default the present ones")
    prune: Any = key("Taxa to cut from the trees: names, a file of them, or rogues. The files go to pruned/")
    labels: str | None = key(
        "A table of each taxon's label in the figures, where *stars* give italics; or none"
    )
    italics: bool | None = key("Set the names of species in italics")
    min_support: float | None = key("The least probability that the figures show, such as 0.95")
    clades: str | None = key("A table of clades to name in the figures, each a name and its taxa; or none")
    out: str | None = key("A new folder for the files. The run's own folder is then only read")


@dataclass
class AncestorsKeys:
    """Reconstruct discrete traits or places, averaged over a finished run's trees and over the traits' rates.

    vbpinf ancestors run=genes-run traits=traits.csv outgroup=Frog
    """

    run: str | None = key("The folder of a finished run")
    traits: str | None = key("A table with a column of the taxa's names, and one for each trait")
    columns: Any = key("The traits to take, separated by commas; by default all that are discrete")
    outgroup: Any = key("Taxa on which to root, if the run is not dated; by default the present ones")
    clades: str | None = key("A table of groups whose ancestors to report, each a name and its taxa")
    unequal: bool = key("Give traits of two states a rate for each direction", False)
    prior_changes: float | None = key("The prior's mean number of changes; by default the fewest needed")
    out: str | None = key("A folder for the files, in place of the run's")


@dataclass
class GapsKeys(OnRunKeys):
    """Split a finished run's inference gap on each credible tree into approximation and amortization.

        vbpinf gaps run=genes-run

    The trees are those of the reference posterior, or without one the run's own.
    """

    trees: int = key("At most this many of the 95% credible set's trees", 50)
    draws: int = key("Draws for each bound", 10_000)
    steps: int | None = key("Training steps on each tree alone; by default 1000, or 5000 for a deep flow")
    seed: int = key("Seed of every random number", 0)
    tracker: str | None = key("Where the gaps are logged; by default as the run was")
    out: str | None = key("A folder for gaps.tsv and gaps.svg, in place of the run's")


@dataclass
class CladeKeys:
    """The posterior probability and odds that a group of taxa is a clade, however small they are.

        vbpinf clade run=genes-run taxa=Cow,Whale
        vbpinf clade run=genes-run taxa=Cow,Whale taxa=Cow,Seal

    Several groups are ranked. One that the run's sample cannot measure takes a constrained run of its own.
    """

    run: str | None = key("The folder of a finished run, which is only read")
    taxa: Any = key(
        "A group's taxa, separated by commas; or a file with a group on each line. It may be repeated"
    )
    evidence_error: float | None = key("Standard error of the log odds to aim for; by default the run's")
    max_sweeps: int | None = key("The most passes of each chain in a constrained run; by default by size")
    seed: int | None = key("Seed of the constrained runs; by default the run's")
    threads: int | None = key(_THREADS)
    out: str | None = key("A new file for the table, as tab-separated values")


@dataclass
class CombineKeys:
    """Pool finished runs of one analysis into a new run with smaller errors, and say whether they agree.

    vbpinf combine runs=seeds out=all
    """

    runs: Any = key("Run folders, or folders that hold them: a path, a glob or a list")
    out: str | None = key("A new folder for the pooled run, by default combined")
    threads: int | None = key(_THREADS)


@dataclass
class CompareKeys:
    """Put many runs in one self-contained dashboard, and rank their models by evidence.

    vbpinf compare runs=outputs
    """

    runs: Any = key("Run folders, or folders that hold them: a path, a glob or a list", "outputs")
    out: str | None = key(
        "An .html file or a folder; by default comparison.html in runs=, if that is one folder"
    )


SCHEMAS: dict[str, Any] = {
    "train": TrainKeys,
    "evaluate": EvaluateKeys,
    "summarize": SummarizeKeys,
    "clade": CladeKeys,
    "ancestors": AncestorsKeys,
    "gaps": GapsKeys,
    "combine": CombineKeys,
    "compare": CompareKeys,
}
GROUP_SCHEMAS = {"search": SearchSupport, "ufboot": UFBootSupport, "trees": TreesSupport}
