"""The starts of the marginal estimator: ECM from labels, then moves while they help."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.ecm.moves import Splitter, is_no_smaller, reassignments, same_partition
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import FAILURES, USABLE, Control, Solution, minimise
from rccm_prob.model.parameters import Parameters

_SETTLE = Control(tol=0.02, max_iter=8)
_SEARCH = Control(tol=1e-3, max_iter=40)
"""Moves are compared at this accuracy; only the winner is taken to full convergence."""
_MAX_MOVES = 30
_SMALLEST_GAIN = 1e-3


@dataclass(frozen=True)
class Descent:
    """A task: call it with starting labels."""

    objective: Objective
    control: Control
    first_df: float
    splitter: Splitter | None
    """None for no moves."""

    def __call__(self, labels: Ints) -> Solution:
        objective, control = self.objective, self.control
        assert objective.prior is not None
        centres = np.stack([objective.prior.precision] * objective.n_clusters)
        start = self._settle(labels, centres, self.first_df)
        if self.splitter is None or control.max_iter <= _SEARCH.max_iter:
            return minimise(objective, start, control)
        best = minimise(objective, start, replace(_SEARCH, tol=max(_SEARCH.tol, control.tol)))
        if best.status in FAILURES:
            return best
        traces = [best.trace]
        while len(traces) <= _MAX_MOVES and (better := self._improve(best)) is not None:
            best = better
            traces.append(best.trace[-1:])
        moves = len(traces) - 1
        # The first iteration of this run only evaluates where the search ended.
        left = replace(control, max_iter=control.max_iter - len(traces[0]) + 1)
        final = minimise(objective, best.parameters, left)
        return replace(final, trace=np.concatenate([*traces, final.trace[1:]]), moves=moves)

    def _settle(self, labels: Ints, precision: Floats, df: float) -> Parameters:
        """Fit the clusters to `labels`, so that the first E-step judges them and not the guess."""
        members = np.eye(self.objective.n_clusters)[labels]
        control = replace(_SETTLE, max_iter=min(_SETTLE.max_iter, self.control.max_iter + 1))
        start = Parameters(members.mean(axis=0), precision, df)
        return minimise(self.objective, start, control, held=members).parameters

    def _improve(self, current: Solution) -> Solution | None:
        if current.status == "faded_cluster":
            return None
        old = current.parameters
        for labels in self._proposals(current):
            # Each new cluster begins as the mean of its members' old ones.
            shares = np.eye(self.objective.n_clusters)[labels].T @ current.responsibility
            precision = np.tensordot(shares / shares.sum(1, keepdims=True), old.precision, 1)
            trial = minimise(self.objective, self._settle(labels, precision, old.df), _SEARCH)
            if (
                trial.status in USABLE
                and trial.value < current.value - _SMALLEST_GAIN
                and is_no_smaller(trial.labels, current.labels)
                and not same_partition(trial.labels, current.labels)
            ):
                return trial
        return None

    def _proposals(self, current: Solution) -> Iterator[Ints]:
        assert self.splitter is not None
        yield from reassignments(self.objective, current)
        yield from self.splitter.proposals(current.labels)
