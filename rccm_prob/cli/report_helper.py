"""Draw the report in a second process, which imports its libraries while the fit runs.

Imports, figures and saving all hold the GIL, and on a whole atlas they outlast the fit. The helper
only saves time: whatever it does not deliver, the command draws itself.
"""

import gc
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from tempfile import TemporaryDirectory
from typing import Any

Helper = Popen[bytes] | None
_MOST_BYTES_SENT = 2e8
"""Beyond this, a second copy of the fit costs more than the seconds saved."""


@contextmanager
def started_helper(n_jobs: int | None) -> Iterator[Helper]:
    """None if there is no core to spare, or no import to save."""
    from rccm_prob.parallel import count_workers

    helper = None
    if count_workers(n_jobs) > 1 and "matplotlib" not in sys.modules:
        # It must import what this process would, and nothing from the user's folder.
        command = [sys.executable, "-P", "-m", __name__]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        with suppress(OSError):
            helper = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment)
    try:
        yield helper
    finally:
        if helper:
            helper.kill()
            with suppress(OSError), helper:
                pass  # Leaving closes its pipes, and waits for it.


@contextmanager
def report_drawn_meanwhile(
    helper: Helper, fit: Any, path: Path, selection: Any, posterior: Any
) -> Iterator[None]:
    """The report is at `path` once the block has ended."""
    small = posterior is None and fit.nbytes <= _MOST_BYTES_SENT
    sent = helper is not None and small and _send(helper, (fit, selection))
    yield
    page = helper.communicate()[0] if helper and sent else b""
    if helper and helper.returncode == 0 and page.startswith(b"<!DOCTYPE"):
        path.write_bytes(page)
    else:
        import diagnostics as dx

        dx.report(fit, path, selection=selection, posterior=posterior)


def _send(helper: Popen[bytes], results: Any) -> bool:
    assert helper.stdin is not None
    try:
        pickle.dump(results, helper.stdin, pickle.HIGHEST_PROTOCOL)
        helper.stdin.flush()
    except OSError:
        return False
    return True


def _serve() -> None:
    """The page goes back through the pipe, so a helper left behind cannot touch the output."""
    gc.disable()
    import xarray as xr

    from diagnostics import report

    xr.Dataset(coords={"x": [0]})  # The first dataset makes xarray import more.
    fit, selection = pickle.load(sys.stdin.buffer)
    with TemporaryDirectory() as folder:
        page = report(fit, Path(folder, "report.html"), selection=selection).read_bytes()
    sys.stdout.buffer.write(page)
    sys.stdout.flush()
    os._exit(0)  # Taking the figures apart would keep the command waiting.


if __name__ == "__main__":
    _serve()
