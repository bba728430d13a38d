"""The limit on open files. ZeroMQ may abort a process that reaches it, so it is raised or checked beforehand."""

import resource


def allow_open_files(needed: int) -> bool:
    """Raises this process's soft limit as far as needed. False if the hard limit is lower."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and needed > hard:
        return False
    if soft != resource.RLIM_INFINITY and needed > soft:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    return True
