"""What a process asks of the system: open files, threads and memory."""

import contextlib
import importlib
import os

NEEDS_POSIX = (
    "a cluster's processes need Linux or macOS. On this system, add --sim, run apportion in WSL, "
    "or use `apportion compose`"
)


def can_run_nodes() -> bool:
    """They are forked and signalled, and their limits are raised. Windows offers none of that."""
    try:
        return hasattr(os, "fork") and all(map(importlib.import_module, ("resource", "fcntl")))
    except ImportError:
        return False


def allow_open_files(more: int) -> bool:
    """Raises this process's soft limit, as ZeroMQ may abort one that reaches it. False if the system allows fewer.

    The files that are open already come on top. A notebook or a service may hold many.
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
"""For numpy's libraries. The matrices here are too small to gain from threads, and threads do not survive a fork."""

KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
"""For glibc, which would hand a large pack's buffers back to the system after each round, and fault them in again."""
