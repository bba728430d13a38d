"""A lock on an open file, which the system lets go of when its process ends in any way."""

import contextlib
import os
import sys
from typing import IO, Any

_FAR_BYTE = 2**31 - 2  # Windows locks bytes against every reader, so it locks one that lies beyond the content


def try_to_lock(file: IO[Any]) -> bool:
    """False if another process holds the lock. A system that has no locks lets anyone through."""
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
