"""What `fit` and `load` return."""

import copy
import dataclasses
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.data.alignment import Alignment
from vbpinf.data.newick import parse_topology
from vbpinf.data.write_trees import format_newick
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.progress import SILENT
from vbpinf.reporting import posterior_trees
from vbpinf.reporting.dated.tree_files import dated_newicks
from vbpinf.reporting.files import write_results
from vbpinf.reporting.tables import plain
from vbpinf.resolving.groups import group_of, outgroup_names
from vbpinf.runs.clade_tests import Clade, CladeTests
from vbpinf.runs.evaluation import evaluate
from vbpinf.runs.finished import FinishedRun
from vbpinf.runs.progress_bars import progress_if
from vbpinf.runs.rooting import refuse_new_root
from vbpinf.settings.compose import Composer
from vbpinf.settings.typed_text import with_home
from vbpinf.trees.rooted import rooted


class Split(NamedTuple):
    """A row of splits.tsv. `taxa` is the smaller side."""

    taxa: frozenset[str]
    probability: float
    standard_error: float
    variational_probability: float
    mean_length: float


class Evidence(NamedTuple):
    """A log marginal likelihood. The numbers are None when no estimate can be trusted."""

    value: float | None
    standard_error: float | None
    method: str


class Posterior:
    """A fitted posterior. Trees go in and come out as Newick text. No method changes it or its folder.

    >>> posterior = vbpinf.fit("apes.fasta")
    >>> best, probability = posterior.topologies(1)[0]
    >>> posterior.probability(best) == probability
    True
    """

    def __init__(self, run: FinishedRun, results: Results, evaluations: int = 0) -> None:
        self._run, self._results = run, results
        self._evaluations = max(evaluations, len(results.summary.get("evaluations", ())))

    def __repr__(self) -> str:
        value, error, _ = self.evidence
        evidence = "no trusted evidence" if value is None else f"evidence {value:.2f} +/- {error:.2f}"
        return f"<Posterior of {len(self.taxa)} taxa, {evidence}, {len(self.summary['warnings'])} warnings>"

    @property
    def alignment(self) -> Alignment:
        return self._run.analysis.alignment

    @property
    def taxa(self) -> tuple[str, ...]:
        return self._results.taxa

    @property
    def config(self) -> dict[str, Any]:
        return copy.deepcopy(self._run.record.config)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json. Read its "warnings" first."""
        return plain(self._results.summary)

    @property
    def evidence(self) -> Evidence:
        """The log marginal likelihood to quote."""
        return Evidence(*(self.summary["evidence"][field] for field in Evidence._fields))

    @property
    def splits(self) -> list[Split]:
        """The splits with at least two taxa on each side, the most probable first."""
        table = self._results.splits
        return [
            Split(
                frozenset(posterior_trees.smaller_side(table.clades[row], self.taxa)),
                *(float(getattr(table, column)[row]) for column in Split._fields[1:]),
            )
            for row in posterior_trees.nontrivial_rows(self._results)
        ]

    @property
    def parameters(self) -> dict[str, Floats]:
        """The columns of parameters.tsv: a value for each tree of `sample_trees()`."""
        return {name: values.copy() for name, values in self._results.sample.table().items()}

    def sample_trees(self, count: int | None = None, seed: int = 0, outgroup: Any = None) -> list[str]:
        """Equally weighted trees with lengths: all that were kept, or `count` of them at random.

        For more than were kept, a new sample is drawn. A dated run's are rooted, with lengths in time.
        """
        if outgroup is not None:
            refuse_new_root(self._results.summary)
        sample, roots = self._results.sample, self._roots(outgroup)
        kept = len(sample.children)
        if count is not None and count < 0:
            raise VbpinfError(f"count must be at least 0, not {count}.")
        if count is not None and count > kept:
            return self.evaluate(trees=count, seed=seed, progress=False).sample_trees(outgroup=outgroup)
        rows = (
            np.arange(kept)
            if count is None
            else np.random.default_rng(seed).choice(kept, count, replace=False)
        )
        if self._results.dated:
            return dated_newicks(self._results.dated, self.taxa, rows.tolist())
        return [format_newick(sample.children[row], self.taxa, sample.lengths[row], roots) for row in rows]

    def topologies(self, count: int = 10, outgroup: Any = None) -> list[tuple[str, float]]:
        """The most probable topologies, with their posterior probabilities."""
        found, roots = self._results.topologies, self._roots(outgroup)
        pairs = zip(found.children[:count], found.weights[:count].tolist(), strict=True)
        return [(format_newick(children, self.taxa, outgroup=roots), weight) for children, weight in pairs]

    def consensus(self, outgroup: Any = None) -> str:
        """The majority-rule tree, with mean lengths and support values."""
        tree = posterior_trees.consensus_of(self._results, self._roots(outgroup))
        return posterior_trees.format_consensus(tree, self.taxa).strip()

    def probability(self, newick: str) -> float:
        """The posterior probability of a topology; 0 if it was never drawn."""
        found = self._results.topologies
        return float(found.weights[(found.children == self._topology(newick)).all((1, 2))].sum())

    def clade(self, taxa: str | Iterable[str], *, progress: bool = True, **settings: Any) -> Clade:
        """How probable it is that these taxa are a clade, or on an unrooted tree one side of a split.

        The keywords are `evidence_error`, `max_sweeps`, `seed` and `threads`, as for `vbpinf clade`.

        >>> round(vbpinf.fit("apes.fasta").clade(["Homo", "Pan"]).prior_probability, 3)
        0.143
        """
        if misplaced := settings.keys() & {"run", "out"}:
            raise TypeError(f"clade() takes no {misplaced.pop()}.")
        config = Composer("clade").compose(settings | {"run": "."})
        group = group_of(
            [taxa] if isinstance(taxa, str) else map(str, taxa), self.taxa, bool(self._results.dated)
        )
        found = CladeTests(self._run, self._results, config, progress_if(progress)).of(group)
        for warning in found.warnings:
            warnings.warn(warning, stacklevel=2)
        return found

    def log_probability(self, newick: str) -> float:
        """log Q(topology) under the fit: exact for any tree. An SBN's may be minus infinity.

        As in `probability`, the topology is unrooted: a dated run's Q is summed over its roots.
        """
        children = self._topology(newick)
        if self._results.dated:
            edges = np.arange(2 * len(self.taxa) - 3)
            copies, lengths = children.repeat(len(edges), 0), np.zeros((len(edges), len(edges)))
            children, _ = rooted(copies, lengths, edges, np.zeros(len(edges)))
        with self._run.inference(self._run.config_for({}), SILENT) as inference:
            return float(np.logaddexp.reduce(inference.approximation.topology_log_probs(children)))

    def marginal_likelihood(self, method: str = "importance_sampling", **settings: Any) -> Evidence:
        """A new estimate of the log marginal likelihood. It takes the keywords of `evaluate`."""
        return self.evaluate(method=method, **settings).evidence

    def evaluate(self, *, progress: bool = True, **settings: Any) -> "Posterior":
        """The same fit with new samples. The keywords are the keys of `vbpinf evaluate`, such as `draws`."""
        if misplaced := settings.keys() & {"run", "out", "outgroup", "trust"}:
            raise TypeError(f"evaluate() takes no {misplaced.pop()}.")
        config = Composer("evaluate").compose(settings | {"run": "."})
        results = evaluate(self._run, config, progress_if(progress), self._evaluations)
        return Posterior(self._run, results, self._evaluations + 1)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a whole run folder, which must be new or empty."""
        from vbpinf.folders.checkpoint import write_checkpoint

        target, run = RunFolder(with_home(os.fspath(folder))), self._run
        changes = {"out": str(target.path), "outgroup": run.outgroup}
        record = dataclasses.replace(run.record, config=run.record.config | changes)
        target.refuse_if_taken()
        with target.locked():
            target.refuse_if_taken()
            target.write_record(record)
            write_checkpoint(target, dataclasses.replace(run.checkpoint, results=self._results))
            write_results(target.path, self._results, record.config, run.curves, record.config["outgroup"])
        return target.path

    def _topology(self, newick: str) -> Ints:
        return parse_topology(newick, self.taxa)[None]

    def _roots(self, outgroup: Any) -> list[int]:
        if outgroup is None:
            outgroup = self._run.outgroup
        names = outgroup_names([outgroup] if isinstance(outgroup, str) else list(outgroup), self.taxa)
        return posterior_trees.outgroup_indices(self.taxa, names)
