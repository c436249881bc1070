"""Refuse work that would not fit in memory: the machine's, or what a job is allowed."""

import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from rccm_prob.errors import InputError

_ALWAYS_AFFORDABLE_BYTES = 2**26
_ADDRESS_SPACE_RESERVE = 2**28
"""Threads and compiled code take addresses that they never fill."""
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
"""By controller, for versions 2 and 1: the limit, the use, and the prefix in memory.stat."""


def check_memory(needed: float, task: str, remedy: str = "Use fewer ROIs or subjects") -> None:
    """Refuse at once when `needed` bytes are not to be had."""
    if needed < _ALWAYS_AFFORDABLE_BYTES:
        return
    machine = psutil.virtual_memory().available, "", "a larger machine"
    available, under, larger = min([machine, *_process_limits(), *_cgroup_limits()])
    if needed > available:
        raise InputError(
            f"{task} needs about {needed / 2**30:,.1f} GiB of memory, and "
            f"{max(available, 0) / 2**30:,.1f} GiB is available{under}. {remedy}, or {larger}."
        )


def _process_limits() -> Iterator[tuple[int, str, str]]:
    if sys.platform != "linux":  # Elsewhere these limits are absent or not enforced.
        return
    process = psutil.Process()
    used = process.memory_info()
    for flag, kind, taken in (
        ("-v", psutil.RLIMIT_AS, used.vms),
        ("-d", psutil.RLIMIT_DATA, used.data),
    ):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield limit - taken - _ADDRESS_SPACE_RESERVE, f" under ulimit {flag}", "a higher limit"


def _cgroup_limits(root: Path = Path("/")) -> Iterator[tuple[int, str, str]]:
    """What is left in this process's control group, and in each one above it."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUP_FILES:
            continue
        limit_file, use_file, prefix = _CGROUP_FILES[controller]
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controller / part for part in (own, *own.parents)):
            if (limit := _read(folder / limit_file)).isdecimal():
                stat = dict(row.split() for row in _read(folder / "memory.stat").splitlines())
                # Cached files count as use, but give way.
                cached = sum(int(stat.get(f"{prefix}{age}active_file", 0)) for age in ("in", ""))
                left = int(limit) - int(_read(folder / use_file) or 0) + cached
                yield left, " under the job's memory limit", "a higher limit"


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
