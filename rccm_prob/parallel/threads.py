"""A team of threads that take tasks in turn, and share each other's batches."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from rccm_prob.arrays import batches
from rccm_prob.errors import InputError
from rccm_prob.parallel.blas import call_single_threaded

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_FEWEST_ROIS_ON_THREADS = 40
"""Smaller matrices spend their time in Python, which holds the GIL."""
_this_thread = threading.local()


def stop_if_abandoned() -> None:
    """Call between steps of a long task: Ctrl-C reaches only the main thread by itself."""
    abandoned = getattr(_this_thread, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise KeyboardInterrupt


def or_configured(n_jobs: int | None) -> int | None:
    """`n_jobs`, or else that of the enclosing `joblib.parallel_config`, if it has one."""
    return get_active_backend()[1] if n_jobs is None else n_jobs


def count_workers(n_jobs: int | None) -> int:
    """Resolve `n_jobs` as joblib does, except that None, unless configured, means every core.

    Parameters
    ----------
    n_jobs
        A number of threads; −1 is every core, −2 all but one, and so on.

    Returns
    -------
    int
        At least 1.

    Examples
    --------
    >>> count_workers(3)
    3
    """
    n_jobs = or_configured(n_jobs)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a non-zero whole number or None; got {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(1, _count_cores() + 1 + (n_jobs or -1))


_count_cores = cache(joblib.cpu_count)


class _Team:
    """Threads that take tasks in turn and, when none is left, help with each other's batches."""

    def __init__(self, size: int) -> None:
        self.size, self._abandoned = size, threading.Event()
        self._pool = ThreadPoolExecutor(size, "rccm", self._join)

    def _join(self) -> None:
        _this_thread.team, _this_thread.abandoned = self, self._abandoned

    def submit(self, work: Callable[..., Outcome], *arguments: Any) -> Future[Outcome]:
        return self._pool.submit(call_single_threaded, work, *arguments)

    def close(self) -> None:
        self._abandoned.set()
        self._pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def batches_on_threads(n_jobs: int | None) -> Iterator[None]:
    """Let this thread's calls of `each_batch` and `share_out` use `n_jobs` threads."""
    before = getattr(_this_thread, "team", None)
    with closing(_Team(count_workers(n_jobs))) as _this_thread.team:
        try:
            yield
        finally:
            _this_thread.team = before


def each_batch(work: Callable[[slice], None], n_matrices: int, n_rois: int) -> None:
    """Call `work` on each batch of a stack of matrices.

    Parameters
    ----------
    work
        Takes a slice of the stack, and may write only to those rows.
    n_matrices, n_rois
        The size of the stack.

    Examples
    --------
    >>> each_batch(print, 3, 180)
    slice(0, 2, None)
    slice(2, 3, None)
    """
    jobs = [partial(work, batch) for batch in batches(n_matrices, n_rois)]
    share_out(jobs, alone=n_rois < _FEWEST_ROIS_ON_THREADS)


def share_out(jobs: Iterable[Callable[[], None]], alone: bool = False) -> None:
    """Do the jobs in this thread, with help from any of its team that are idle.

    Parameters
    ----------
    jobs
        Calls that may run in any order, or at once.
    alone
        Ask for no help.

    Examples
    --------
    >>> with batches_on_threads(2):
    ...     share_out([partial(print, "done")])
    done
    """
    waiting, team = deque(jobs), None if alone else getattr(_this_thread, "team", None)

    def work_through() -> None:
        while True:
            stop_if_abandoned()
            try:
                job = waiting.popleft()
            except IndexError:
                return
            job()

    n_helpers = min(team.size, len(waiting)) - 1 if team else 0
    helpers = [team.submit(work_through) for _ in range(n_helpers)] if team else []
    try:
        work_through()
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not helper.cancel()]
    for helper in started:
        helper.result()


def on_threads(
    task: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> Iterator[Outcome]:
    """Yield `task(item)` for each item, in order."""
    # joblib's own thread backend polls every 10 ms, which is longer than a small fit.
    with closing(_Team(workers)) as team:
        futures = deque(team.submit(task, item) for item in items)
        while futures:
            yield futures.popleft().result()
