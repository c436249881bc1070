import os
import threading

import joblib
import pytest

from rccm_prob.parallel import batches_on_threads, count_workers, run_tasks, share_out


def who(_):
    return os.getpid(), threading.get_ident()


@pytest.mark.parametrize("backend", [{}, {"backend": "threading"}, {"backend": "loky"}])
def test_joblibs_n_jobs_is_obeyed_unless_overruled(backend):
    with joblib.parallel_config(n_jobs=1, **backend):
        workers = run_tasks(who, range(4), n_jobs=None, progress=False, description="")
        assert set(workers) == {who(0)}
    with joblib.parallel_config(n_jobs=5, **backend):
        assert (count_workers(None), count_workers(3)) == (5, 3)
    with joblib.parallel_config(**backend):
        assert count_workers(None) == joblib.cpu_count()


def meeting_of_two():
    """Jobs that end only if two threads take them at once."""
    return [threading.Barrier(2, timeout=20).wait] * 2


def test_an_idle_thread_helps_with_a_tasks_jobs():
    work = [meeting_of_two(), []]
    assert list(run_tasks(share_out, work, n_jobs=2, progress=False, description="")) == [None] * 2


def test_busy_threads_finish_their_own_jobs_and_use_no_others():
    def task(_):
        seen = []
        share_out([lambda: seen.append(threading.get_ident())] * 50)
        return seen

    seen = list(run_tasks(task, range(6), n_jobs=2, progress=False, description=""))
    assert [len(own) for own in seen] == [50] * 6
    assert len(set().union(*seen)) <= 2


def test_a_helpers_error_reaches_the_caller():
    caller, (meet, _) = threading.get_ident(), meeting_of_two()

    def job():
        meet()
        if threading.get_ident() != caller:
            raise ArithmeticError

    with batches_on_threads(2), pytest.raises(ArithmeticError):
        share_out([job, job])
