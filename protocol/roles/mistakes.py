"""Turns an exception in a role, or in a user's algorithm, into a sentence that says where the mistake is."""

import linecache
import sys
import traceback
from pathlib import Path

from apportion.protocol.text import printable

from .role import RoleError

_NOT_THE_USERS = ("apportion", "numpy", *sys.stdlib_module_names)

_ADVICE = {
    "truth value of an array": "In a pack a share is an array. Use `self.each.where`, or set `vectorized = False`",
    "can be converted to Python scalars": "In a pack a share is an array. Use numpy, or set `vectorized = False`",
    "'NoneType' object is not iterable": "A method that should return effects or messages returned None. Return a list",
}


def describe(error: Exception) -> str:
    """Describes the exception, with the last line of the user's own code in its traceback and any advice for it."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    if place := _users_line(error):
        text += f", {place}"
    return printable(". ".join([text, *(advice for words, advice in _ADVICE.items() if words in str(error))]))


def explained(error: Exception, who: str, when: str, heard: type | None = None) -> RoleError:
    """Returns the `RoleError` that ends the run. `heard` is the class of the message being handled, if any."""
    if isinstance(error, RoleError):
        return RoleError(str(error))
    if isinstance(error, AssertionError) and heard and is_users(heard.__module__) and not _users_line(error):
        return RoleError(f"{who} does not handle {heard.__name__}. Give its class a method `receive` that does")
    return RoleError(f"{who} failed when {when}: {describe(error)}")


def is_users(module: str) -> bool:
    return module.partition(".")[0] not in _NOT_THE_USERS


def _users_line(error: Exception) -> str | None:
    lines = [each for each in traceback.walk_tb(error.__traceback__) if is_users(each[0].f_globals.get("__name__", ""))]
    if not lines:
        return None
    code, number = lines[-1][0].f_code, lines[-1][1]
    source = linecache.getline(code.co_filename, number).strip()
    return f"in {code.co_qualname} at {Path(code.co_filename).name}, line {number}" + f": `{source}`" * bool(source)
