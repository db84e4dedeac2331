"""Threads, memory and the report of what is in use."""

import math
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from fsgd import _core

_forked = False
_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None


def _after_fork() -> None:
    # OpenMP's threads do not survive a fork, and a child that waits for them hangs.
    global _forked, _blas_lock
    _forked, _blas_lock = True, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _cgroup(*names: str) -> list[float]:
    """The numbers in some control-group files; none if a file is absent or sets no limit."""
    try:
        words = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names).split()
        numbers = [float(word) for word in words]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


@cache
def _default_threads() -> int:
    with suppress(ValueError):
        return max(int(os.environ.get("OMP_NUM_THREADS", "").split(",")[0]), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _cgroup("cpu.max") or _cgroup("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return min(cores or 1, math.ceil(quota[0] / quota[1])) if quota else cores or 1


def thread_count(requested: int | None) -> int:
    if _forked or not _core.HAS_OPENMP:
        return 1
    return requested or _default_threads()


@cache
def total_memory() -> float:
    """Bytes that this process may use, or infinity if that is unknown."""
    limits = _cgroup("memory.max") or _cgroup("memory/memory.limit_in_bytes")
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(limits, default=math.inf)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its idle threads would spin against OpenMP's.

    The limit is global to the process, so the last thread to leave lifts it.
    """
    global _blas_users, _blas_limit
    with _core.Uninterrupted(), _blas_lock:
        if _blas_users == 0:
            _blas_limit = _pools().limit(limits=1)
        _blas_users += 1
    try:
        yield
    finally:
        with _core.Uninterrupted(), _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.restore_original_limits()


def show_config() -> None:
    """Print the versions, the vector instructions and the threads that are in use."""
    facts = {
        **{name: version(name) for name in ("fsgd", "numpy", "scipy")},
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "vector path": f"{_core.vector_path()} (available: {', '.join(_core.vector_paths())})",
        "OpenMP": "yes" if _core.HAS_OPENMP else "no",
        "default threads": thread_count(None),
    }
    print("\n".join(f"{name + ':':17}{value}" for name, value in facts.items()))
