"""Q(tree) as clades that divide, each by what has been drawn so far. Every topology is possible."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.support.index import Located, SupportIndex
from vbpinf.trees.generate import log_tree_counts
from vbpinf.trees.splits import clade_members
from vbpinf.trees.topology import WeightedTopologies, merge
from vbpinf.variational.clades import kernels, plain
from vbpinf.variational.clades.changes import as_bits, has_changes
from vbpinf.variational.clades.contexts import grow_contexts
from vbpinf.variational.clades.divisions import list_divisions
from vbpinf.variational.clades.layout import CladeLayout
from vbpinf.variational.softmax_groups import SoftmaxGroups
from vbpinf.variational.sparse import RowGradient

# At the start, a tree above this share counts as its square root, so that rare trees' lengths are learnt too.
_COMMON_TREE = 0.001
# The support's trees come from chains, and are worth about this many independent ones each.
_WORTH = 0.3
# Before any tree is counted, each coarse division has this chance beside those that the support has.
_FALLBACK = 0.001


class CladeNetwork(SoftmaxGroups):
    """`layout` describes it. `worth` is the number of independent trees that it was last fitted to."""

    is_open = True

    def __init__(self, index: SupportIndex, model: PhyloModel, compiled: bool = True) -> None:
        super().__init__(np.zeros(1, np.int64), compiled)
        self.index, self._bits = index, as_bits(model.patterns.state_sets)
        clades, self._log_trees = index.splits.clades, log_tree_counts(index.n_taxa)
        least = np.concatenate(
            [clade_members(part, index.n_taxa).argmax(1) for part in np.array_split(clades, 16)]
        )
        self._catalogue = kernels.Catalogue(clades, index.splits.slots, least)
        self._needed = model.constraints.needed
        self._constraints = index.splits.find_clades(model.constraints.clades).astype(np.int64)
        for name in CladeLayout._fields:
            self.register_buffer(name, torch.zeros(0, dtype=torch.long))
        self.register_load_state_dict_pre_hook(CladeNetwork._take_layout)
        trees = merge(*index.batches)
        shares = trees.weights / trees.weights.sum()
        self.support = WeightedTopologies(trees.children, np.maximum(shares, 1e-30))
        shares = self.support.weights / np.sqrt(1.0 + shares / _COMMON_TREE)
        shares /= shares.sum()
        self._fit(trees.children[:0], shares * _WORTH * np.exp(-shares @ np.log(shares)))

    def _draw(self, streams: Words) -> Located:
        n_taxa, probabilities = self.index.n_taxa, self.probabilities()
        children = np.empty((len(streams), n_taxa - 2, 2), np.int32)
        splits = np.empty((len(streams), 2 * n_taxa - 3), np.int32)
        kernels.draw(self.layout, probabilities, self._log_trees, self._catalogue, streams, children, splits)
        return self.index.locate(children, splits)

    def _rows_read_by(self, trees: Located) -> Ints:
        return self._rows(self._contexts(trees))

    def log_prob_arrays(self, trees: Located) -> tuple[Floats, Callable[[Floats], RowGradient]]:
        contexts, inside = self._contexts(trees), np.empty(trees.nodes.shape)
        arguments = self.layout, self.log_probabilities(), self._log_trees, trees.splits, contexts, inside
        kernels.score(*arguments)

        def backward(weights: Floats) -> RowGradient:
            kernels.count_uses(*arguments, weights, self.counts)
            return self.gradient_of_counts(self._rows(contexts))

        return inside[:, -1].copy(), backward

    def plain_log_prob(self, trees: Located) -> Tensor:
        contexts = self._contexts(trees)
        return plain.log_probability(
            self.plain_log_softmax(self._rows(contexts)), self.layout, trees.splits, contexts
        )

    def fit_to(self, sample: WeightedTopologies) -> None:
        """Take a new layout and new logits from trees whose weights count independent draws."""
        self._fit(sample.children, np.append(self.support.weights, sample.weights))

    def frozen(self) -> Callable[[Located], Floats]:
        """log Q(tree) as it is now, whatever is fitted later."""
        return partial(_log_q, self.layout, self.log_probabilities().copy(), self._log_trees)

    def _fit(self, more: Ints, counts: Floats) -> None:
        """`counts` are those of the support's trees, and then of `more`."""
        children, n_old = np.concatenate([self.support.children, more]), len(self.support)
        splits, changed = self.index.splits.find(children), has_changes(children, self._bits)
        changed[:, :-1] |= self._needed(children)[:, self.index.n_taxa :]
        known = list_divisions(self._catalogue.clades, children, splits, changed, counts, self._constraints)
        owners = np.repeat(np.arange(self.index.n_splits), np.diff(known.first_division))
        old = self.support.weights.repeat(changed.shape[1])
        # The square root keeps a chance for the support's rare divisions, which a sample may have missed.
        prior = np.sqrt(np.bincount(known.taken[:n_old].ravel() + 1, old, len(owners) + 1)[1:])
        prior = prior / np.maximum(np.bincount(owners, prior), 1e-300)[owners] + _FALLBACK * known.fallback
        prior /= np.bincount(owners, prior)[owners]
        question, answers, groups = grow_contexts(known, children, splits, counts, prior)
        self._set(CladeLayout(*known[:3], question, answers, np.cumsum([0, *map(len, groups)])))
        self.set_counts(np.concatenate(groups))
        self.worth = float(counts.sum())

    def _set(self, layout: CladeLayout) -> None:
        self.layout = layout
        self.regroup(layout.first_logit)
        for name, array in layout._asdict().items():
            setattr(self, name, torch.from_numpy(array))

    def _take_layout(self, state: dict[str, Any], prefix: str, *_: Any) -> None:
        stored = CladeLayout(*(state[prefix + name].numpy(force=True).copy() for name in CladeLayout._fields))
        if not all(map(np.array_equal, stored, self.layout)):
            self._set(stored)

    def _contexts(self, trees: Located) -> Ints:
        return _contexts(self.layout, trees)

    def _rows(self, contexts: Ints) -> Ints:
        first = self.layout.first_logit
        return self.group_rows(
            np.where(first[contexts + 1] > first[contexts], first[contexts], -1).astype(np.int32)
        )


def _contexts(layout: CladeLayout, trees: Located) -> Ints:
    contexts = np.empty(trees.nodes.shape, np.int64)
    kernels.find_contexts(layout, trees.children, trees.splits, contexts)
    return contexts


def _log_q(layout: CladeLayout, log_p: Floats, log_trees: Floats, trees: Located) -> Floats:
    inside = np.empty(trees.nodes.shape)
    kernels.score(layout, log_p, log_trees, trees.splits, _contexts(layout, trees), inside)
    return inside[:, -1]
