"""vbpinf's two sweepers. Every Hydra program imports this module, so their work is imported when they run."""

from collections.abc import Mapping
from typing import Any

from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext
from omegaconf import DictConfig


class Grid(Sweeper):
    """`hydra/sweeper=grid`. `params` maps keys to sweeps, such as `seed: range(3)`."""

    def __init__(self, params: Mapping[str, Any] | None, **options: Any) -> None:
        self.params, self.options = dict(params or {}), options

    def setup(self, *, hydra_context: HydraContext, task_function: Any, config: DictConfig) -> None:
        self.hydra_context, self.command, self.config = hydra_context, task_function, config

    def sweep(self, arguments: list[str]) -> None:
        from vbpinf.cli.grid import run_grid

        run_grid(self._prepared())

    def _prepared(self) -> Any:
        """The command has the arguments as they were typed, before Hydra's grammar was imposed on them."""
        from vbpinf.cli.sweep import Sweep

        assert self.hydra_context and self.config
        return Sweep(self.command, self.params, self.hydra_context, self.config)


class Tpe(Grid):
    """`hydra/sweeper=tpe`. `params` may also hold intervals, such as `tag(log, interval(0.001, 0.1))`."""

    def sweep(self, arguments: list[str]) -> None:
        from vbpinf.cli.search import run_search

        run_search(self._prepared(), **self.options)
