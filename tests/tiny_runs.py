"""A six-taxon alignment and budgets small enough for a whole run in a moment."""

import json
from pathlib import Path

from vbpinf.data.newick import parse_tree
from vbpinf.model.simulate import simulate_alignment

ROOT = Path(__file__).resolve().parents[1]
FIXTURE = ROOT / "tests" / "runs" / "format-1"

SEQUENCES = {
    "Homo": "ACGTACGTTAGCATGCAAGTCCGATTACAGGCTTAACGGT",
    "Pan": "ACGTACGTTAGCATGCAAGTCCGATTACAGGCTCAACGGT",
    "Gorilla": "ACGTACGTTAGCATGCAAGTCCGGTTACAGGCTCAACAGT",
    "Pongo": "ACGCACGTCAGCGTGCAAGTCTGGTTACAGACTTAACAGT",
    "Macaca": "ATGCACATCAGCGTGTAAGTCTGGTCACAGACTTAGCAGC",
    "Papio": "ATGCACATCAGCGTGTAGGTCTGGTCACAGACTTAGCAAC",
}
BEST_TREE = "((Homo,Pan),Gorilla,(Pongo,(Macaca,Papio)));"
TINY = {
    "steps": 4,
    "refine": "false",
    "tracker": "none",
    "sampling.draws": 200,
    "sampling.max_draws": 200,
    "sampling.max_sweeps": 100,
    "sampling.trees": 20,
}
UNFINISHED = TINY | {
    "steps": 100,
    "refine": "auto",
    "sampling.max_sweeps": 60,
    "sampling.evidence_error": 0.001,
}
TINY_WORDS = [f"{key}={value}" for key, value in TINY.items()]
RESULT_FILES = ("splits.tsv", "posterior.trees", "topologies.trprobs", "consensus.nwk", "parameters.tsv")


def write_fasta(path, sequences=SEQUENCES):
    path.write_text("".join(f">{name}\n{row}\n" for name, row in sequences.items()), encoding="utf-8")
    return path


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def numbers_in(folder):
    """All that a run has computed, without its timings and the name of its input."""
    summary = {key: value for key, value in summary_in(folder).items() if key not in ("seconds", "input")}
    return summary, {name: (folder / name).read_bytes() for name in RESULT_FILES}


def snapshot(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def two_peaks():
    """The second half is the first with taxa renamed, so two distant trees have exactly equal mass."""
    names, renamed = list("abcdefgh"), dict(zip("abcdefgh", "aecgbfdh", strict=True))
    one = "(((a:.03,b:.03):.06,(c:.03,d:.03):.06):.06,(e:.03,f:.03):.06,(g:.03,h:.03):.06);"
    half = dict(
        zip(names, simulate_alignment(*parse_tree(one, names), 1500, taxa=names).sequences, strict=True)
    )
    return {name: half[name] + half[renamed[name]] for name in names}, renamed
