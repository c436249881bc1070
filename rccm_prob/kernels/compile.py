"""How every kernel is compiled: serial, without the GIL or allocation, and cached on disk."""

import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Fused multiply-add and reordered sums let loops vectorise; NaN and infinity stay visible.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    # No reference counts, which threads would fight over. Kernels therefore cannot allocate.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
SOURCE_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, to be called from Python."""
    # numba's cache misses edits to a callee in another file. It names its files after the
    # function, so a digest of every kernel's source in the name closes that gap.
    function.__qualname__ += f"_{SOURCE_DIGEST}"
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        return numba.njit(**OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; it is cached as part of them."""
    return numba.njit(**OPTIONS | {"no_cpython_wrapper": True})(function)


class _CompileNotice(event.Listener):
    """Says once why the first call is slow."""

    def __init__(self) -> None:
        self._said = threading.Event()

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("rccm_prob.") and not self._said.is_set():
            self._said.set()
            print(
                "rccm-prob: compiling numerical kernels for this machine (about half a minute; "
                "the result is cached for later runs).",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
