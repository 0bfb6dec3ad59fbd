"""What finds the likelihood and gradient of a batch for one family of parts, and the CPU's way to."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from vbpinf.model.families import Family
from vbpinf.model.kernels import general, jc69
from vbpinf.model.kernels.constant_columns import ConstantColumns, add_columns, constant_columns
from vbpinf.model.kernels.workspace import Workspace, new_workspace
from vbpinf.model.patterns import SitePatterns
from vbpinf.model.process import ProcessGradient, SiteProcess
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.threads import in_slices

Trees = tuple[Ints, Floats]


class Pruner(Protocol):
    def __call__(
        self,
        trees: Trees,
        process: SiteProcess,
        by_process: ProcessGradient,
        outputs: list[tuple[Floats, Floats]],
    ) -> None:
        """Add to `by_process`, and to each part's output: its values `[K]` and their slopes by the lengths.

        Derivatives are skipped if they have no rows. A part that `conditions` gives the chance, not its log.
        """


class NumbaPruner:
    """`all_patterns` counts those of the whole model, whose families share the room for repeats."""

    def __init__(self, family: Family, all_patterns: int) -> None:
        self._family, self._all_patterns = family, all_patterns
        self._idle_workspaces: list[Workspace] = []
        self.columns = {
            member: columns
            for member, part in enumerate(family.parts)
            if not part.conditions and (columns := constant_columns(part.patterns))
        }

    def __call__(
        self,
        trees: Trees,
        process: SiteProcess,
        by_process: ProcessGradient,
        outputs: list[tuple[Floats, Floats]],
    ) -> None:
        numbered = [(*output, member) for member, output in enumerate(outputs)]
        model = process, by_process, self._family.free_matrix
        in_slices(self._prune, len(trees[0]), general.prune, trees, numbered, *model)
        for member, columns in self.columns.items():
            in_slices(add_columns, len(trees[0]), columns, *trees, outputs[member][0], member, process)

    def under_jc69(
        self, trees: Trees, values: Floats, by_lengths: Floats, process: Callable[[], SiteProcess]
    ) -> None:
        """The same for the one model that needs no process, unless its alignment is long."""
        in_slices(self._prune, len(values), jc69.prune, trees, [(values, by_lengths)])
        for member, columns in self.columns.items():
            in_slices(add_columns, len(values), columns, *trees, values, member, process())

    def _prune(
        self, start: int, stop: int, kernel: Any, trees: Trees, outputs: list[Any], *model: Any
    ) -> None:
        try:
            workspace = self._idle_workspaces.pop()
        except IndexError:
            tables = [
                (_without(part.patterns, self.columns.get(member)), part.conditions > 0)
                for member, part in enumerate(self._family.parts)
            ]
            workspace = new_workspace(tables, self._family.categories, self._all_patterns)
        for member, block in workspace.blocks:
            kernel(start, stop, block, workspace.scratch, *workspace.shape, *trees, *outputs[member], *model)
        self._idle_workspaces.append(workspace)


def _without(patterns: SitePatterns, columns: ConstantColumns | None) -> SitePatterns:
    """The patterns, and the columns with negative weights."""
    if columns is None:
        return patterns
    sets = np.hstack([patterns.state_sets, columns.state_sets])
    return SitePatterns(sets, np.append(patterns.weights, -columns.counts))
