"""Run independent tasks on threads, or on the joblib backend that the user has set."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

import joblib
from joblib.parallel import ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from rccm_prob.arrays import batches
from rccm_prob.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_PROGRESS_DELAY_SECONDS = 2.0
_FEWEST_ROIS_ON_THREADS = 40
"""Smaller matrices spend their time in Python, which holds the GIL."""
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None
_this_thread = threading.local()


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its own copy of BLAS must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that tasks do not fight and results ignore `n_jobs`."""
    global _blas_users, _blas_limit
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit = _thread_pools().limit(limits=1, user_api="blas")
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.restore_original_limits()


def stop_if_abandoned() -> None:
    """Call between steps of a long task: Ctrl-C reaches only the main thread by itself."""
    abandoned = getattr(_this_thread, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise KeyboardInterrupt


def has_own_backend() -> bool:
    """Whether the user has chosen a joblib backend other than threads, such as Dask."""
    return type(get_active_backend(prefer="threads")[0]) is not ThreadingBackend


def _or_configured(n_jobs: int | None) -> int | None:
    """`n_jobs`, or else that of the enclosing `joblib.parallel_config`, if it has one."""
    return get_active_backend()[1] if n_jobs is None else n_jobs


def count_workers(n_jobs: int | None) -> int:
    """Resolve `n_jobs` as joblib does, except that None, unless configured, means every core."""
    n_jobs = _or_configured(n_jobs)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a non-zero whole number or None; got {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(1, _count_cores() + 1 + (n_jobs or -1))


_count_cores = cache(joblib.cpu_count)


def run_tasks(
    task: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool,
    description: str,
) -> Generator[Outcome, None, None]:
    """Yield `task(item)` for each item, in order, with a progress bar once it takes a while.

    `task` must pickle, and must draw random numbers only from a seed in its item. Inside a
    task, pass `n_jobs=1` on: that always runs in the calling thread.
    """
    n_jobs = _or_configured(n_jobs)
    workers = count_workers(n_jobs)
    if n_jobs != 1 and has_own_backend():
        outcomes = _on_backend(task, items, n_jobs)
    elif min(workers, len(items)) > 1:
        outcomes = _on_threads(task, items, workers)
    else:
        outcomes = map(task, items)
    if progress and len(items) > 1:
        outcomes = _with_bar(outcomes, description, len(items))
    with single_threaded_blas():
        yield from outcomes


class _Team:
    """Threads that take tasks in turn and, when none is left, help with each other's batches."""

    def __init__(self, size: int) -> None:
        self.size, self._abandoned = size, threading.Event()
        self.pool = ThreadPoolExecutor(size, "rccm", self._join)

    def _join(self) -> None:
        _this_thread.team, _this_thread.abandoned = self, self._abandoned

    def close(self) -> None:
        self._abandoned.set()
        self.pool.shutdown(wait=False, cancel_futures=True)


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
    """Call `work` on each batch of a stack of matrices. It may write only to that batch's rows."""
    jobs = [partial(work, batch) for batch in batches(n_matrices, n_rois)]
    share_out(jobs, alone=n_rois < _FEWEST_ROIS_ON_THREADS)


def share_out(jobs: Iterable[Callable[[], None]], alone: bool = False) -> None:
    """Do the jobs in this thread, with help from any of its team that are idle."""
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
    helpers = [team.pool.submit(work_through) for _ in range(n_helpers)] if team else []
    try:
        work_through()
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not helper.cancel()]
    for helper in started:
        helper.result()


def _with_bar(outcomes: Iterator[Outcome], description: str, total: int) -> Iterator[Outcome]:
    from tqdm import tqdm

    def appear() -> None:
        # By itself the bar would wait for the first task, which may take minutes.
        bar.delay = 0
        bar.refresh()

    with tqdm(desc=description, total=total, leave=False, delay=_PROGRESS_DELAY_SECONDS) as bar:
        timer = threading.Timer(_PROGRESS_DELAY_SECONDS, appear)
        timer.daemon = True
        timer.start()
        try:
            for outcome in outcomes:
                bar.update()
                yield outcome
                del outcome  # It may be large, and the next may be long in coming.
        finally:
            timer.cancel()


def _on_threads(
    task: Callable[[Item], Outcome], items: Sequence[Item], workers: int
) -> Iterator[Outcome]:
    # joblib's own thread backend polls every 10 ms, which is longer than a small fit.
    with closing(_Team(workers)) as team:
        futures = deque(team.pool.submit(task, item) for item in items)
        while futures:
            yield futures.popleft().result()


def _on_backend(
    task: Callable[[Item], Outcome], items: Sequence[Item], n_jobs: int | None
) -> Iterator[Outcome]:
    streams = get_active_backend()[0].supports_return_generator
    parallel = joblib.Parallel(n_jobs or -1, return_as="generator" if streams else "list")
    yield from parallel(joblib.delayed(_run_remotely)(task, item) for item in items)


def _run_remotely(task: Callable[[Item], Outcome], item: Item) -> Outcome:
    with single_threaded_blas():
        return task(item)
