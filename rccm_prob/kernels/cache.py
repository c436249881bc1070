"""Keep compiled kernels on disk. A fault of the cache costs a recompile, and nothing more.

numba's own cache will not do on shared disks and in containers. It runs damaged files, fails
the call when it cannot save, and ignores a folder that is read-only. Its index lets two
processes give one name to different code, and it misses edits to a callee in another file.
"""

import hashlib
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

_ROOT = Path(__file__).parent
_KERNEL_IMPORT = re.compile(r"^from rccm_prob\.kernels([\w.]*) import (\([^)]*|.*)", re.M)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

failed_saves: list[OSError] = []
"""Why kernels that this process compiled are not on disk."""


@cache
def source_digest(module: Path, root: Path = _ROOT) -> str:
    """A digest of a module and of every module under `root` that it imports, however indirectly."""
    source = module.read_text(encoding="utf-8")
    imported = []
    for dotted, names in _KERNEL_IMPORT.findall(source):
        home = root.joinpath(*dotted.split("."))
        imported += [home, *(home / name for name in re.findall(r"\w+", names))]
    files = [path.with_suffix(".py") for path in imported]
    source += "".join(source_digest(path, root) for path in files if path.is_file())
    return hashlib.sha256(source.encode()).hexdigest()


@cache
def cache_folders() -> list[Path]:
    """The folders to read, in numba's order up to the first writable one, which takes new code."""
    chosen = [Path(home, "rccm_prob")] if (home := getattr(config, "CACHE_DIR", "")) else []
    folders = [*chosen, _ROOT / "__pycache__", Path(user_cache_dir("numba", False), "rccm_prob")]
    for count, folder in enumerate(folders, 1):
        if _is_writable(folder):
            return folders[:count]
    return folders


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class KernelCache(caching.NullCache):
    """One file for each signature, named after all that its code depends on, with a checksum."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = source_digest(Path(function.__code__.co_filename))
        self._stem = f"{function.__name__}-{source[:12]}"
        self.wait_for: Callable[[Path], None] | None = None
        """If another process is compiling this kernel, what waits for its file."""

    def is_empty_and_writable(self) -> bool:
        """Whether no form of this version of the kernel is on disk, and one could be put there."""
        held = any(any(folder.glob(f"{self._stem}-*.nbc")) for folder in cache_folders())
        return not held and _is_writable(cache_folders()[-1])

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        key = repr((tools, codegen.magic_tuple(), [str(kind) for kind in signature]))
        return f"{self._stem}-{hashlib.sha256(key.encode()).hexdigest()[:12]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context.codegen())
        if self.wait_for:
            self.wait_for(cache_folders()[-1] / name)
        for folder in cache_folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                code = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == hashlib.sha256(code).digest():
                    rtsys.initialize(context)  # numba would import all that it compiles with.
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        code = serialize.dumps(compiled._reduce())
        path = cache_folders()[-1] / self._file_name(signature, compiled.codegen)
        partial = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
        try:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            if not failed_saves:
                print(f"rccm-prob: {explain_failed_save(error)}", file=sys.stderr)
            failed_saves.append(error)


def explain_failed_save(error: OSError) -> str:
    """What a cache that cannot be written costs, and the remedy."""
    return (
        f"Compiled code cannot be saved in {cache_folders()[-1]} ({error.strerror}), so later runs "
        "will compile it again. Set NUMBA_CACHE_DIR to a writable folder with room."
    )
