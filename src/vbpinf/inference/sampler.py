"""The sampler: it turns a fit into a posterior, with independent draws and exact chains side by side.

`analysis/pooling.py` makes one estimate of the two. Work goes in rounds. Each adds passes, draws or both,
whichever the errors so far say will help most, until the targets are met or the budgets spent.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vbpinf.analysis.bridge import bridge
from vbpinf.analysis.draws import draw_many
from vbpinf.analysis.pooling import CAP, Pool, Variances
from vbpinf.analysis.settings import Sampling, count_chains
from vbpinf.analysis.settling import drift
from vbpinf.analysis.tallies import Tally
from vbpinf.inference.pacing import (
    FIRST_JUMPS,
    JUMP_COST,
    Yield,
    cuts_per_pass,
    jumps_per_pass,
    mix_for,
    pass_cost,
)
from vbpinf.inference.rounds import Effort, choices, shortfall_of
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, concatenate, log_prior
from vbpinf.moves.crossings import Crossings
from vbpinf.moves.efforts import efforts_for
from vbpinf.moves.jumps import Jumps
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.pieces.passes import usual_focus
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.support.search import SearchResult
from vbpinf.training.estimators import log_mean_exp
from vbpinf.variational.approximation import Approximation

# The first passes and draws only set the cap. Later, up to this share of the passes is dropped too.
_PILOT_PASSES, _PILOT_DRAWS, _BURN_IN = 8, 2048, 1 / 6
_FIRST_ROUND_PASSES, _ROUND_GROWTH = 24, 0.12
# The states that a span keeps for the jumps, and the bits of their clades, which may all differ.
_STATES_FOR_JUMPS, _BITS_FOR_JUMPS, _FEWEST_LOOKS = 2048, 250_000_000, 2
# Chains that begin at a draw, so that the jumps learn of a mode that the fit has and the search missed.
_STARTS_AT_DRAWS = 2
_EDGES_PER_STEP = 250_000
# No affordable number of draws mends a bridge that has this error.
_HOPELESS_ERROR = 3.0


@dataclass(frozen=True)
class Goal:
    """`sampling` has every budget filled in. `trust` fixes the draws' part in the splits, as in `Pool`."""

    sampling: Sampling
    seed: int
    trust: float | None = None


@dataclass
class Span:
    """The chains' states from pass `start` to twice that. `outside [G]` is the part of `rest` that the
    support's trees do not cover. `log_weights [passes, G]` are the states' under the fit."""

    start: int
    outside: Floats
    log_weights: Floats
    held: Tally = field(default_factory=Tally)
    rest: Tally = field(default_factory=Tally)
    looks: list[Chains] = field(default_factory=list)
    log_likelihoods: list[Floats] = field(default_factory=list)

    @classmethod
    def empty(cls, start: int, n_groups: int) -> "Span":
        return cls(start, np.zeros(n_groups), np.empty((0, n_groups)))


@dataclass
class SamplerState:
    """All that the next step depends on. Without `chains`, the sampler only draws.

    `blocks` are the spans since the burn-in.
    `searched` are the search's states and `lately` the last whole span's; the jumps are fitted to both.
    `focus` divides a pass among the tree's pieces, and `efforts` its SPRs among its subtrees.
    Chains in pieces no longer `uses_fit` once its draws have shown nothing in common with their states.
    `shortfall` is the largest variance over its target, at the end of the last round.
    """

    chains: Chains | None
    searched: Chains | None
    lately: Chains | None
    blocks: list[Span] = field(default_factory=list)
    draws: Tally = field(default_factory=Tally)
    log_weights: list[Floats] = field(default_factory=list)
    log_cap: float | None = None
    steps: int = 0
    passes: int = 0
    jumps: float = FIRST_JUMPS
    n_jumps: float = 0
    of_jumps: Yield = field(default_factory=Yield)
    of_passes: Yield = field(default_factory=Yield)
    focus: Focus | None = None
    efforts: Floats | None = None
    uses_fit: bool = True
    n_draws: int = 0
    wanted_passes: int = 0
    wanted_draws: int = 0
    shortfall: float = math.inf
    done: bool = False


class Sampler:
    """With no `q`, the chains work alone."""

    def __init__(self, model: PhyloModel, q: Approximation | None, goal: Goal, state: SamplerState) -> None:
        self.model, self.q, self.goal, self.state = model, q, goal, state
        self.n_groups = count_chains(model.n_taxa * model.work)
        # In passes of one chain: a draw's likelihood, and its own making, which does not depend on the sites.
        self._draw_cost = 1 / 80 + 60 / model.work

    @classmethod
    def start(
        cls, model: PhyloModel, q: Approximation | None, goal: Goal, found: SearchResult | None
    ) -> "Sampler":
        """The chains go on from the search's restarts."""
        state = SamplerState(None, None, None, focus=usual_focus(model) if found else None)
        sampler, settings = cls(model, q, goal, state), goal.sampling
        assert settings.draws and settings.max_sweeps
        if q:
            state.wanted_draws = min(_PILOT_DRAWS, settings.draws // 4)
        if found:
            # Every restart's mode is offered to the jumps, also where no chain starts in it.
            state.searched = found.plausible_states(
                -(-len(found.log_joint) // sampler.n_groups) * sampler.n_groups
            )
            state.chains = state.searched.take(np.arange(-sampler.n_groups, 0))
            state.chains.streams = open_streams(goal.seed, "chains", sampler.n_groups)
            state.wanted_passes = max(min(_PILOT_PASSES, settings.max_sweeps // 4), 1)
            state.blocks = [Span.empty(0, sampler.n_groups)]
        return sampler

    @property
    def work(self) -> float:
        """In passes of one chain."""
        state = self.state
        of_chain = state.passes * pass_cost(state.focus) + JUMP_COST * state.n_jumps
        return of_chain * self.n_groups + state.n_draws * self._draw_cost

    def expected_work(self) -> float:
        """Variances fall as the work grows, so the shortfall says how much is needed in all."""
        state, settings = self.state, self.goal.sampling
        assert settings.max_sweeps and settings.draws
        passes = max(state.wanted_passes, _FIRST_ROUND_PASSES * bool(state.chains)) - state.passes
        draws = max(state.wanted_draws, settings.draws) - state.n_draws
        planned = self.work + passes * self._pass_cost + draws * self._draw_cost
        # The draws keep their share of the work until the passes are spent.
        most = planned * settings.max_sweeps / max(state.wanted_passes, 1)
        needed = planned / (1 + _ROUND_GROWTH) * state.shortfall
        return max(planned, min(needed, most)) if math.isfinite(needed) else planned

    def step(self) -> None:
        """A pass of every chain and its share of the round's draws. The last of a round plans the next."""
        state = self.state
        passes, draws = state.wanted_passes - state.passes, state.wanted_draws - state.n_draws
        generator = np.random.default_rng(derive_seed(self.goal.seed, f"step {state.steps}"))
        state.steps += 1
        if draws > 0:
            most = max(_EDGES_PER_STEP // (2 * self.model.n_taxa), 1)
            self._draw(min(math.ceil(draws / max(passes, 1)), most), generator)
        if passes > 0:
            self._move(generator)
        if state.passes >= state.wanted_passes and state.n_draws >= state.wanted_draws:
            self._end_pilot() if state.log_cap is None else self._end_round(generator)

    def advance_chains(self, passes: int) -> Chains:
        """Move the chains on, without counting their states."""
        state, chains, (jumps, covariance) = self.state, self.state.chains, self._proposals
        assert chains
        mix = mix_for(self.model.n_taxa, bool(state.focus))
        for _ in range(passes):
            start = chains.children.copy()
            self._crossings.offer(chains)
            sweep(
                self.model, chains, covariance=covariance, mix=mix, efforts=state.efforts, focus=state.focus
            )
            count = int(state.jumps * (state.passes + 1)) - int(state.jumps * state.passes)
            count = math.ceil(state.jumps) if state.done else count  # The passes are then not counted.
            if count:
                middle = chains.children.copy()
                jumps.offer(chains, count)
                by_pass, by_jumps = jumps.distances(start, middle, chains.children)
                state.of_jumps.add(count, by_jumps)
                state.of_passes.add(1, by_pass)
        return chains

    def pool(self) -> Pool | None:
        """What had been counted when the last round ended, and maybe some more."""
        state = self.state
        if math.isinf(state.shortfall) and not state.done:
            return None
        held, rest = (
            [totals for span in state.blocks if (totals := getattr(span, part).counted)]
            for part in ("held", "rest")
        )
        return Pool(held, rest, state.draws.counted if state.uses_fit else None)

    def best_trust(self, pool: Pool) -> float:
        """The most that meets the target, or else that with the least error."""
        enough = self.goal.sampling.split_error**2
        return min(self._trusts(pool), key=lambda trust: max(self._variances(pool, trust).largest(), enough))

    def log_likelihoods(self) -> Floats:
        """`[passes, G]`, after the burn-in."""
        rows = [row for span in self.state.blocks for row in span.log_likelihoods]
        return np.reshape(rows, (-1, self.n_groups))

    def bridge(self) -> tuple[float, Variances]:
        """The log evidence, from all the draws and the chains' states after their burn-in."""
        state, no_states = self.state, np.empty((0, self.n_groups))
        visited = np.vstack([no_states, *(span.log_weights for span in state.blocks if state.uses_fit)])
        return bridge(np.concatenate([np.empty(0), *state.log_weights]), visited)

    @property
    def parameter_error(self) -> float:
        """The target for each mean, in standard deviations. It follows the splits'."""
        return self.model.geometry.parameter_error * self.goal.sampling.split_error / Sampling.split_error

    def _variances(self, pool: Pool, trust: float) -> Variances:
        """Of the splits and the parameters' means, scaled so that the splits' target serves for all."""
        factor = (self.goal.sampling.split_error / self.parameter_error) ** 2
        return pool.split_variances(trust).joined(pool.figure_variances(trust), factor)

    @property
    def _pass_cost(self) -> float:
        """Of all the chains, with their jumps."""
        return self.n_groups * (pass_cost(self.state.focus) + JUMP_COST * self.state.jumps)

    @cached_property
    def _proposals(self) -> tuple[Jumps, Floats]:
        """The jumps and the parameter moves' covariance. They are fixed within a span."""
        searched, lately = self.state.searched, self.state.lately
        assert searched
        searched = searched.take(np.arange(len(searched))[-self._states_for_jumps :])
        jumps = Jumps(self.model, concatenate([searched, lately]) if lately else searched, self.n_groups)
        return jumps, fitted_covariance(self.model, lately or searched)

    @property
    def _states_for_jumps(self) -> int:
        looks = min(_STATES_FOR_JUMPS, _BITS_FOR_JUMPS // self.model.n_taxa**2) // self.n_groups
        return max(looks, _FEWEST_LOOKS) * self.n_groups

    @cached_property
    def _crossings(self) -> Crossings:
        assert self.state.searched
        return Crossings(self.model, self.state.searched.children[-1], self.state.searched.lengths[-1])

    def _draw(self, count: int, generator: np.random.Generator) -> None:
        """Each group gets as many draws, and its chain may jump to one (iterated importance resampling)."""
        state, settings = self.state, self.goal.sampling
        assert self.q and settings.max_draws
        most = settings.max_draws if state.chains and state.log_cap is not None else state.wanted_draws
        count = min(-(-count // self.n_groups) * self.n_groups, most - state.n_draws)
        streams = open_streams(self.goal.seed, "evaluation", count, state.n_draws)
        draws = draw_many(self.q, self.model, streams)
        drawn = draws.states
        state.n_draws += count
        state.log_weights.append(draws.log_weights)
        if not state.uses_fit:
            return
        if state.log_cap is not None:
            # A weight that underflows would leave the tally short of a draw.
            weights = np.exp(np.clip(draws.log_weights - state.log_cap, -300.0, 0.0))
            if (held := self.model.constraints.holds(drawn.children)).any():
                weights *= held
            self._add(state.draws, drawn, weights, generator)
        # The fit overrates the search's own states: a large tree's chain would leave one for any draw.
        if state.chains and count >= self.n_groups and (state.passes or not state.focus):
            offered = draws.log_weights[: count // self.n_groups * self.n_groups].reshape(-1, self.n_groups)
            weights = np.vstack([offered, self._log_weights(state.chains)])
            if not state.passes:
                weights[-1, :_STARTS_AT_DRAWS] = -np.inf
            chosen = (weights + generator.gumbel(size=weights.shape)).argmax(axis=0)
            moving = np.flatnonzero((chosen < len(offered)) & (weights.max(axis=0) > -np.inf))
            new = drawn.take(chosen[moving] * self.n_groups + moving)
            state.chains.put(moving, new.states, new.log_likelihood)

    def _move(self, generator: np.random.Generator) -> None:
        state, span = self.state, self.state.blocks[-1]
        chains = self.advance_chains(1).copy()
        state.passes, state.n_jumps = state.passes + 1, state.n_jumps + state.jumps
        if (state.passes - span.start) % max(span.start * self.n_groups // self._states_for_jumps, 1) == 0:
            span.looks.append(chains)
        span.log_likelihoods.append(chains.log_likelihood)
        span.log_weights = np.vstack([span.log_weights, self._log_weights(chains)])
        if state.log_cap is None:
            return
        held = np.exp(np.minimum(state.log_cap - span.log_weights[-1], 0.0))
        self._add(span.held, chains, held, generator)
        self._add(span.rest, chains, 1.0 - held, generator)
        span.outside += (1.0 - held) * ~self.q.index.covers(chains.children) if self.q else 1
        if state.passes == 2 * span.start:
            self._count(generator)
            self._open_span()

    def _log_weights(self, chains: Chains) -> Floats:
        if not (self.q and self.state.uses_fit):
            return np.full(len(chains), np.inf)
        log_joint = chains.log_likelihood + log_prior(self.model, *chains.states)
        return log_joint - self.q.log_densities(chains.children, chains.lengths, chains.parameters)

    def _add(self, tally: Tally, states: Chains, weights: Floats, generator: np.random.Generator) -> None:
        if tally.add(states, weights):
            self._count_in(tally, generator)

    def _count(self, generator: np.random.Generator) -> None:
        state = self.state
        for tally in (state.draws, *(part for span in state.blocks for part in (span.held, span.rest))):
            self._count_in(tally, generator)

    def _count_in(self, tally: Tally, generator: np.random.Generator) -> None:
        """The chains' tallies keep one sample between them."""
        state, size = self.state, self.goal.sampling.trees
        assert size
        visited = 0 if tally is state.draws else (state.passes - state.blocks[0].start) * self.n_groups
        tally.count(self.n_groups, size, generator, self.model, visited)

    def _open_span(self) -> None:
        state = self.state
        state.lately, state.blocks[-1].looks = concatenate(state.blocks[-1].looks), []
        state.blocks.append(Span.empty(state.passes, self.n_groups))
        vars(self).pop("_proposals", None)

    def _judge_fit(self) -> tuple[float, Variances]:
        """The bridge. Chains in pieces go on alone if it is hopeless, unless the draws were asked for."""
        state, (log_evidence, variances) = self.state, self.bridge()
        if state.focus and self.goal.trust != 1 and self.goal.sampling.evidence != "true":
            state.uses_fit = variances.largest() < _HOPELESS_ERROR**2
        return log_evidence, variances

    def _end_pilot(self) -> None:
        """Any cap gives a right answer. A good one needs a rough evidence, from the pilot's own bridge."""
        state, settings = self.state, self.goal.sampling
        assert settings.draws and settings.max_sweeps
        log_evidence = self._judge_fit()[0]
        if math.isnan(log_evidence):
            log_evidence = float(log_mean_exp(np.concatenate(state.log_weights or [np.zeros(1)])))
        if state.chains:
            self._open_span()
            state.blocks = state.blocks[1:]
            state.wanted_passes = max(min(_FIRST_ROUND_PASSES, settings.max_sweeps), state.passes + 1)
        state.log_cap, state.wanted_draws = log_evidence + math.log(CAP), settings.draws if self.q else 0

    def _end_round(self, generator: np.random.Generator) -> None:
        state, settings = self.state, self.goal.sampling
        self._count(generator)
        state.blocks = [span for span in state.blocks if 2 * span.start > _BURN_IN * state.passes]
        if is_drifting := bool(drift(self.log_likelihoods())):
            state.blocks = [span for span in state.blocks if 4 * span.start > state.passes] or state.blocks
        state.done, of_evidence = True, self._judge_fit()[1]
        pool = self.pool()
        assert pool
        splits = [self._variances(pool, trust) for trust in self._trusts(pool)]
        done, extra = Effort(state.passes, state.n_draws), _ROUND_GROWTH * self.work
        shortfall = shortfall_of(splits, of_evidence, done, settings)
        affordable = extra / self._pass_cost, extra / self._draw_cost if self.q and state.uses_fit else 0
        plan = min(choices(done, *affordable, pool.held_share, settings), key=shortfall)
        state.shortfall = shortfall(done)
        is_unsettled = is_drifting and plan.passes > state.passes
        if state.chains and (is_unsettled or state.shortfall > max(shortfall(plan), 1)):
            state.done, (state.wanted_passes, state.wanted_draws) = False, plan
            times, n_taxa = pool.autocorrelation_times(0.0), self.model.n_taxa
            state.jumps = jumps_per_pass(state.of_jumps, state.of_passes, float(times.max()), state.focus)
            if state.focus:
                cuts = cuts_per_pass(state.focus.cuts, float(times.max()))
                state.focus = replace(state.focus.on(pool.clades, times, n_taxa), cuts=cuts)
            if isinstance(self.model.geometry, Dated) or (state.focus and state.focus.sprs):
                state.efforts = efforts_for(pool.clades, pool.visited_shares(), times, n_taxa)

    def _trusts(self, pool: Pool) -> list[float]:
        usable = pool.trusts().tolist()
        return [trust for trust in usable if trust == self.goal.trust] or usable
