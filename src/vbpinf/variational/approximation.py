"""Q(tree, lengths, parameters) on one support."""

import numpy as np
import torch
from torch import nn

from vbpinf.model.joint import PhyloModel
from vbpinf.named_classes import built, find_class
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import derive_seed
from vbpinf.support.index import Located, SupportIndex
from vbpinf.variational.branches import Branches
from vbpinf.variational.clades.network import CladeNetwork
from vbpinf.variational.edges import TableLayout
from vbpinf.variational.flows.flow import FlowSetup
from vbpinf.variational.flows.tail import Tails
from vbpinf.variational.parameters import Groups
from vbpinf.variational.placement import HOST, place
from vbpinf.variational.sbn import SBN
from vbpinf.variational.settings import BaseSettings, FlowSettings, TopologySettings
from vbpinf.variational.topology import TopologyModel

FAMILIES = CladeNetwork, SBN
_TREES_AT_ONCE = 1024


class Approximation(nn.Module):
    """The model of `topologies`, and `branches` given a topology, at their start values."""

    def __init__(
        self,
        index: SupportIndex,
        flow: FlowSettings,
        start_parameters: Floats,
        seed: int,
        paper: bool = False,
        compiled: bool = True,
        groups: Groups = None,
        topology: TopologySettings | None = None,
        model: PhyloModel | None = None,
        base: BaseSettings | None = None,
    ) -> None:
        super().__init__()
        self.index, self.compiled, self.device = index, compiled, HOST
        start_seed = derive_seed(seed, "start values")
        # A flow's ordinary layers start from the global generator: seed it, and put it back afterwards.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(start_seed)
            # Stored weights have this name, whatever the family.
            self.sbn = _topology_model(topology or TopologySettings(), index, paper, compiled, model)
            self.layout = TableLayout(index, self.topologies.is_open)
            generator = torch.Generator().manual_seed(start_seed)
            setup = FlowSetup(self.layout, flow.layers, paper, compiled, generator, model)
            tails = Tails.of(model) if model and not paper else None
            self.branches = Branches(setup, flow, start_parameters, groups, tails, base)

    @property
    def topologies(self) -> TopologyModel:
        return self.sbn

    def with_networks_on(self, device: torch.device) -> "Approximation":
        self.device = device
        place([self.topologies, self.branches.base, *self.branches.flows], device)
        return self

    @torch.no_grad()
    def topology_log_probs(self, children: Ints) -> Floats:
        """log Q(tree) of any topologies; minus infinity outside the support."""
        parts = np.array_split(children, -(-len(children) // _TREES_AT_ONCE))
        return np.concatenate(
            [self.topologies.log_prob(self.index.locate(part)).numpy(force=True) for part in parts]
        )

    @torch.no_grad()
    def log_densities(self, children: Ints, lengths: Floats, parameters: Floats) -> Floats:
        """log Q of any topologies, log lengths and parameters. Minus infinity where it is zero or unknown."""
        located = self.index.locate(children)
        values = self.topologies.log_prob(located).numpy(force=True)
        if (inside := np.isfinite(values)).any():
            edges = self.layout.edges(Located(*(part[inside] for part in located)))
            given = (torch.from_numpy(part[inside]) for part in (lengths, parameters))
            density = self.branches.log_density(edges, next(given).log(), next(given))
            values[inside] += -np.inf if density is None else density.numpy(force=True)
        return np.where(np.isnan(values), -np.inf, values)


def _topology_model(
    settings: TopologySettings, index: SupportIndex, paper: bool, compiled: bool, model: PhyloModel | None
) -> TopologyModel:
    if settings._target_:
        return built(find_class(settings._target_, TopologyModel), settings.options, index)
    if settings.name == "clades":
        assert model
        return CladeNetwork(index, model, compiled)
    sbn = SBN(index, compiled)
    if not paper:
        sbn.set_counts(sbn.support_counts())
    return sbn
