"""`vbpinf.LogJoint`: the likelihood and the prior, for a variational model of one's own in plain PyTorch."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vbpinf.analysis.dated_prior import joint_prior
from vbpinf.data.newick import parse_topology, parse_tree
from vbpinf.data.reading import reading_once
from vbpinf.data.write_trees import format_newick
from vbpinf.errors import VbpinfError
from vbpinf.model import autograd
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.fixed import unconstrained
from vbpinf.model.joint import model_for
from vbpinf.model.time_units import TimeCoordinates
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.threads import using_threads
from vbpinf.resolving.analysis import resolve
from vbpinf.runs.api import compose_keywords
from vbpinf.settings.machine import for_this_machine
from vbpinf.settings.schema import METHOD_KEYS
from vbpinf.trees.validity import are_canonical, are_trees

_QUOTES_AND_COMMENTS = re.compile(r"'[^']*'|\[[^\]]*\]")
# The prior takes the logs of the lengths, and a tree that was read may have an edge of zero.
_SHORTEST = 1e-300


def _refuse_second_derivatives(gradient: Tensor) -> None:
    """Autograd would take the kernels' gradients for constants, and give a wrong Hessian."""
    if torch.is_grad_enabled():
        raise VbpinfError("LogJoint has first derivatives only, so it cannot take create_graph=True.")


class LogJoint:
    """log p(alignment | tree) and log p(tree) of K trees at once. It takes the model keywords of `fit`.

    >>> joint = vbpinf.LogJoint({"a": "AC", "b": "AC", "c": "AT"}, model="jc69")
    >>> trees, lengths = joint.read(["(a:0.1,b:0.1,c:0.3);"])
    >>> log_likelihood, log_prior = joint(trees, lengths.requires_grad_())
    >>> log_prior.backward()
    >>> lengths.grad.round().tolist(), joint.write(trees, lengths)
    ([[-10.0, -10.0, -10.0]], ['(a:0.1,b:0.1,c:0.3);'])

    `trees` is an integer array, and `lengths [K, n_lengths]` and `parameters [K, n_parameters]` are tensors.
    The prior is a density over the topology, those lengths and those parameters, which are unconstrained.
    A dated tree's "lengths" are the times by which its nodes stand above their higher children.
    """

    def __init__(
        self, alignment: Any = None, *, config_dir: str | os.PathLike[str] | None = None, **settings: Any
    ) -> None:
        if idle := [key for key in settings if key.partition(".")[0] in METHOD_KEYS]:
            raise VbpinfError(f"LogJoint takes the keywords of the model, and {idle[0]} is one of the fit.")
        with reading_once():
            config, alignment = compose_keywords(alignment, {"threads": 1} | settings, config_dir)
            config, analysis = for_this_machine(config), resolve(config, alignment)
        if len(analysis.candidates()) > 1:
            raise VbpinfError("LogJoint is one model, and auto ranks several. Use fit() to choose one.")
        model = self._model = model_for(analysis, config["backend"]).pruning_on(config["device"])
        self.alignment, self.warnings = analysis.alignment, analysis.warnings
        self._threads, self._device, self._times = config["threads"], torch.device(config["device"]), None
        if isinstance(geometry := model.geometry, Dated):
            self._times = TimeCoordinates(geometry, self.alignment.taxa)
            if not geometry.is_proper:
                geometry.log_mass = joint_prior(
                    geometry.timing, config["seed"], model.compiled.is_jc69
                ).log_mass
        self.n_lengths = self._times.size if self._times else geometry.n_edges
        self.n_parameters = model.n_parameters

    def __call__(
        self, trees: Ints, lengths: Tensor, parameters: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The log-likelihood and the log prior, `[K]` in float64. `parameters` may be one row for all."""
        model, times = self._model, self._times
        trees, lengths = self._checked(trees, lengths)
        coordinates, parameters = self._coordinates(lengths, parameters)
        with using_threads(self._threads), np.errstate(all="ignore"):
            log_likelihood = model.log_likelihood(trees, coordinates, parameters)
            logs = coordinates.clamp(min=_SHORTEST).log()
            log_prior = autograd.log_prior(model.compiled, trees, logs, parameters)
        log_prior = (
            log_prior - lengths.clamp(min=_SHORTEST).log().sum(1) - (times.log_idle_prior if times else 0)
        )
        is_held = torch.from_numpy(model.constraints.holds(trees)).to(self._device)
        densities = log_likelihood, log_prior.where(is_held, -torch.inf)
        for density in densities:
            if density.requires_grad:
                density.register_hook(_refuse_second_derivatives)
        return densities

    def read(self, newicks: Iterable[str] | str) -> tuple[Ints, Tensor]:
        """Trees and their lengths, which are NaN where the text has a topology alone."""
        pairs = [self._read_one(text) for text in ([newicks] if isinstance(newicks, str) else newicks)]
        if not pairs:
            raise VbpinfError("read() needs at least one tree.")
        trees, lengths = map(np.stack, zip(*pairs, strict=True))
        return trees, torch.from_numpy(lengths).to(self._device)

    def write(self, trees: Ints, lengths: Tensor) -> list[str]:
        """A Newick text for each tree. Dated ones are rooted, with lengths in time."""
        trees, lengths = self._checked(trees, lengths)
        if not lengths.isfinite().all():
            raise VbpinfError("write() needs finite lengths, and a bare topology was read with none.")
        if self._times:
            return self._times.write(trees, lengths.detach().cpu())
        pairs = zip(trees, lengths.numpy(force=True), strict=True)
        return [format_newick(tree, self.alignment.taxa, row) for tree, row in pairs]

    def unconstrained(self, **values: Any) -> Tensor:
        """`[n_parameters]`: a first guess, or with the substitution model's values as in `log_likelihood`."""
        parameters, space = self._model.initial_parameters(), self._model.space
        if values:
            parameters[: space.size] = unconstrained(space, values)[0]
        return torch.from_numpy(parameters).to(self._device)

    def named(self, trees: Ints, lengths: Tensor, parameters: Tensor | None = None) -> dict[str, Floats]:
        """The columns of parameters.tsv, such as `TL`, `kappa` or `clock_rate`, as arrays `[K]`."""
        trees, lengths = self._checked(trees, lengths)
        arrays = (part.numpy(force=True).copy() for part in self._coordinates(lengths, parameters))
        return self._model.outputs(trees, *arrays)

    def _read_one(self, text: str) -> tuple[Ints, Floats]:
        times, taxa = self._times, self.alignment.taxa
        if not isinstance(text, str):
            raise VbpinfError(f"Each tree must be Newick text, not a {type(text).__name__}.")
        if ":" in _QUOTES_AND_COMMENTS.sub("", text):
            return times.read(text) if times else parse_tree(text, taxa)
        tree = parse_topology(times.with_origin(text), times.labels) if times else parse_topology(text, taxa)
        return tree, np.full(self.n_lengths, np.nan)

    def _checked(self, trees: Ints, lengths: Tensor) -> tuple[Ints, Tensor]:
        trees, n_taxa = trees.numpy(force=True) if isinstance(trees, Tensor) else trees, self._model.n_taxa
        # A relaxed clock knows its branches by the order of the children.
        if not (are_canonical if self._times else are_trees)(trees, n_taxa):
            raise VbpinfError(f"trees must be an array [K, {n_taxa - 2}, 2] of trees, as read() gives them.")
        lengths = torch.as_tensor(lengths, dtype=torch.float64, device=self._device)
        if lengths.shape != (wanted := (len(trees), self.n_lengths)):
            raise VbpinfError(f"lengths has the shape {list(lengths.shape)}, not {list(wanted)}.")
        if (lengths < 0).any():
            raise VbpinfError("A length is negative. Give the lengths themselves, not their logs.")
        return np.ascontiguousarray(trees, np.int32), lengths

    def _coordinates(self, lengths: Tensor, parameters: Tensor | None) -> tuple[Tensor, Tensor]:
        size = self.n_parameters
        given = torch.as_tensor(() if parameters is None else parameters, dtype=torch.float64).to(
            self._device
        )
        if given.shape not in ((size,), (1, size), (len(lengths), size)):
            raise VbpinfError(
                f"This model has {size} free parameters, so its third argument has the shape [{size}] or "
                f"[{len(lengths)}, {size}]. unconstrained() gives a first guess."
            )
        given = given.expand(len(lengths), size).contiguous()
        own = given[:, self._model.space.size :]
        return self._times.coordinates(lengths, own) if self._times else lengths, given
