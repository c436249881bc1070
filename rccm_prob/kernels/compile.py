"""How every kernel is compiled: serial, without the GIL or allocation, and cached on disk."""

import gc
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, event
from numba.extending import overload

# Fused multiply-add and reordered sums let loops vectorise; NaN and infinity stay visible.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    # No reference counts, which threads would fight over. Kernels therefore cannot allocate.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_KERNEL_IMPORT = re.compile(r"^from rccm_prob\.kernels([\w.]*) import (\([^)]*|.*)", re.M)


class _OptimisedWhole(compiler.Compiler):
    """Optimises a kernel once, after linking; numba would first go over each function alone."""

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library(self.state.func_id.func_qualname)
        if all(hasattr(library, name) for name in ("_final_module", "_get_module_for_linking")):
            library._optimize_functions = lambda module: None
            self.state.library = self.adapt(library)
        return super().define_pipelines()

    def adapt(self, library: Any) -> Any:
        library.enable_object_caching()
        return library


class _ForLinkingOnly(_OptimisedWhole):
    """Leaves a subroutine's optimisation and machine code to the kernel that it is linked into.

    numba would do both at every level of calls, for all the code below: half of compiling.
    """

    def adapt(self, library: Any) -> Any:
        def skip() -> None:
            library._finalized = True
            library._get_module_for_linking()  # Keeps a whole copy for the callers.
            for function in library._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"

        library._optimize_final_module = skip
        return library


_SUBROUTINE_OPTIONS: Any = OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _ForLinkingOnly}


@cache
def source_digest(module: Path, root: Path = Path(__file__).parent) -> str:
    """A digest of a module and of every module under `root` that it imports, however indirectly."""
    source = module.read_text(encoding="utf-8")
    imported = []
    for dotted, names in _KERNEL_IMPORT.findall(source):
        home = root.joinpath(*dotted.split("."))
        imported += [home, *(home / name for name in re.findall(r"\w+", names))]
    files = [path.with_suffix(".py") for path in imported]
    source += "".join(source_digest(path, root) for path in files if path.is_file())
    return hashlib.sha256(source.encode()).hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point, to be called from Python."""
    # numba's cache misses edits to a callee in another file. It names its files after the
    # function, so a digest of the callees' source in the name closes that gap.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}"
    try:
        return numba.njit(cache=True, pipeline_class=_OptimisedWhole, **OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile in every process.
        return numba.njit(pipeline_class=_OptimisedWhole, **OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; it is cached as part of them."""
    return numba.njit(**_SUBROUTINE_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A subroutine compiled only as part of its caller.

    Each level of calls optimises all the code below it again, so a thin level costs seconds.
    """
    return numba.njit(inline="always", **_SUBROUTINE_OPTIONS)(function)


def chosen_by_type(choose: Callable[[Any], Callable[..., Any]]) -> Any:
    """A subroutine whose body `choose` picks, when compiling, by the first argument's type."""

    def stand_in(*arguments: Any) -> Any:
        raise TypeError("only kernels can call this")

    @overload(stand_in, jit_options=_SUBROUTINE_OPTIONS, strict=False)
    def _implement(*kinds: Any) -> Callable[..., Any]:
        return choose(kinds[0])

    return stand_in


class _WhileCompiling(event.Listener):
    """Says once why the first call is slow, and pauses the garbage collector, a tenth of the wait.

    numba compiles under a lock, so these calls come from one thread at a time.
    """

    def __init__(self) -> None:
        self._said = False
        self._pausing: Any = None

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("rccm_prob."):
            return
        if gc.isenabled():
            self._pausing = dispatcher
            gc.disable()
        if not self._said:
            self._said = True
            print(
                "rccm-prob: compiling numerical kernels for this machine (about half a minute; "
                "the result is cached for later runs).",
                file=sys.stderr,
            )

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] is self._pausing:
            self._pausing = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())
