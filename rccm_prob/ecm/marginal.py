"""One start of the marginal estimator: ECM from labels, then moves while they help."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rccm_prob.arrays import Floats, Ints
from rccm_prob.ecm.model import Model
from rccm_prob.ecm.moves import Splitter, is_no_smaller, reassignments, same_partition
from rccm_prob.ecm.solver import Control, Solution, Solver

_SETTLE = Control(tol=0.02, max_iter=8)
_SEARCH = Control(tol=1e-3, max_iter=40)
"""Moves are compared at this accuracy; only the winner is taken to full convergence."""
_MAX_MOVES = 30
_SMALLEST_GAIN = 1e-3


@dataclass(frozen=True)
class MarginalRun:
    """A task: call it with starting labels."""

    model: Model
    control: Control
    first_df: float
    splitter: Splitter | None
    """None for no moves."""

    def __call__(self, labels: Ints) -> Solution:
        solver, control = Solver(self.model), self.control
        assert self.model.prior is not None
        centres = np.stack([self.model.prior.precision] * self.model.n_clusters)
        self._settle(solver, labels, centres, self.first_df)
        if self.splitter is None or control.max_iter <= _SEARCH.max_iter:
            return solver.run(control)
        best = solver.run(replace(_SEARCH, tol=max(_SEARCH.tol, control.tol)))
        if best.status in ("empty_cluster", "breakdown"):
            return best
        traces = [best.trace]
        while len(traces) <= _MAX_MOVES and (better := self._improve(solver, best)) is not None:
            best = better
            traces.append(best.trace[-1:])
        moves = len(traces) - 1
        # The first iteration of this run only evaluates where the search ended.
        solver.guess(best.weight, best.precision, best.df)
        final = solver.run(replace(control, max_iter=control.max_iter - len(traces[0]) + 1))
        return replace(final, trace=np.concatenate([*traces, final.trace[1:]]), moves=moves)

    def _settle(self, solver: Solver, labels: Ints, precision: Floats, df: float) -> None:
        """Fit the clusters to `labels`, so that the first E-step judges them and not the guess."""
        solver.guess(np.bincount(labels) / len(labels), precision, df)
        solver.hold(labels)
        solver.run(replace(_SETTLE, max_iter=min(_SETTLE.max_iter, self.control.max_iter + 1)))
        solver.hold(None)

    def _improve(self, solver: Solver, current: Solution) -> Solution | None:
        if current.status == "faded_cluster":
            return None
        for labels in self._proposals(current):
            # Each new cluster begins as the mean of its members' old ones.
            shares = np.eye(self.model.n_clusters)[labels].T @ current.responsibility
            precision = np.tensordot(shares / shares.sum(1, keepdims=True), current.precision, 1)
            self._settle(solver, labels, precision, current.df)
            trial = solver.run(_SEARCH)
            if (
                trial.objective < current.objective - _SMALLEST_GAIN
                and is_no_smaller(trial.labels, current.labels)
                and not same_partition(trial.labels, current.labels)
            ):
                return trial
        return None

    def _proposals(self, current: Solution) -> Iterator[Ints]:
        assert self.splitter is not None
        yield from reassignments(self.model, current)
        yield from self.splitter.proposals(current.labels)
