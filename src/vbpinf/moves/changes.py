"""How many changes the data imply, which sizes the moves' steps and says which moves suit a tree."""

from weakref import WeakKeyDictionary

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.parsimony import parsimony_trees
from vbpinf.numerics.streams import open_streams

_changes: WeakKeyDictionary[PhyloModel, float] = WeakKeyDictionary()


def fewest_changes(model: PhyloModel) -> float:
    """About those of the most parsimonious tree."""
    if model not in _changes:
        patterns, streams = model.patterns, open_streams(0, "changes", 1)
        lengths = parsimony_trees(patterns.state_sets, patterns.weights, streams, model.constraints)[1]
        _changes[model] = float(lengths.sum() * model.n_sites)
    return _changes[model]
