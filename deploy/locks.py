"""A lock on an open file. The operating system releases it when the process ends, however that happens."""

import contextlib
import os
import sys
from typing import IO, Any

_FAR_BYTE = 2**31 - 2  # Windows blocks reads of locked bytes, so the lock is on a byte beyond the content


def try_to_lock(file: IO[Any]) -> bool:
    """Takes the lock, or returns False if another process holds it. Returns True on a system without locks."""
    if sys.platform == "win32":
        import msvcrt

        position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
        os.lseek(file.fileno(), _FAR_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except OSError as error:
            return not isinstance(error, PermissionError)
        finally:
            os.lseek(file.fileno(), position, os.SEEK_SET)
        return True
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True
