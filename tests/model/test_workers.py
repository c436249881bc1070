import os
import threading

import joblib
import pytest

from rccm_prob.parallel import count_workers, run_tasks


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
