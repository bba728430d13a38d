"""The guard that every XML file passes before it is parsed."""

from typing import IO, NoReturn
from xml.parsers import expat

from apportion.inputs.errors import InputError


class _RootReachedError(Exception):
    pass


def refuse_entities(file: IO[bytes] | str, place: str) -> None:
    """An entity can expand a billionfold, or name another file. They are declared before the first element."""

    def refuse(*declaration: object) -> NoReturn:
        raise InputError(f"{place}: declares XML entities, and the limit on those is none")

    def stop(*element: object) -> NoReturn:
        raise _RootReachedError

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        parser.Parse(file, True) if isinstance(file, str) else parser.ParseFile(file)
    except (_RootReachedError, expat.ExpatError):
        return  # what is not well formed stops the real parser at the same place
