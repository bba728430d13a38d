"""The system resources that a process needs: open files, threads and memory."""

import contextlib
import importlib
import os

NEEDS_POSIX = (
    "a cluster's processes need Linux or macOS. On this system, add --sim, run apportion in WSL, "
    "or use `apportion compose`"
)


def can_run_nodes() -> bool:
    """Returns whether this system can fork processes, signal them and raise their limits. Windows cannot."""
    try:
        return hasattr(os, "fork") and all(map(importlib.import_module, ("resource", "fcntl")))
    except ImportError:
        return False


def allow_open_files(more: int) -> bool:
    """Raises the soft limit on open files, so that `more` can be opened. Returns False if the system refuses.

    ZeroMQ may abort a process that reaches the limit. Files that are already open are added to `more`, because a
    notebook or a service may have many.
    """
    try:
        import resource
    except ImportError:  # Windows, which has no such limit on sockets
        return True
    needed = more
    with contextlib.suppress(OSError):
        needed += len(os.listdir("/dev/fd"))  # noqa: PTH208
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and needed > soft:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):  # above the hard limit, or on macOS above a limit of the kernel's own
            return False
    return True


ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Environment variables that limit numpy's libraries to one thread.

The matrices here are too small to gain from threads, and threads do not survive a fork.
"""

KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
"""Environment variables that stop glibc from returning a large pack's buffers to the system after each round.

Otherwise the buffers would cause page faults again in the next round.
"""
