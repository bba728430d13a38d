"""What a process asks of the system: open files, threads and memory."""

import resource


def allow_open_files(needed: int) -> bool:
    """Raises this process's soft limit, as ZeroMQ may abort one that reaches it. False if the hard limit is lower."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and needed > hard:
        return False
    if soft != resource.RLIM_INFINITY and needed > soft:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    return True


ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""For numpy's libraries. The matrices here are too small to gain from threads, and threads do not survive a fork."""

KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
"""For glibc, which would hand a large pack's buffers back to the system after each round, and fault them in again."""
