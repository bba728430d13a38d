"""A check that every XML file must pass before it is parsed."""

from typing import IO, NoReturn
from xml.parsers import expat

from apportion.inputs.errors import InputError


class _RootReachedError(Exception):
    pass


def refuse_entities(file: IO[bytes] | str, place: str) -> None:
    """Raises InputError if the XML declares entities, which can expand enormously or refer to other files.

    Entities are declared before the first element, so the check stops there.
    """

    def refuse(*declaration: object) -> NoReturn:
        raise InputError(f"{place}: declares XML entities, which are not allowed. Remove the <!ENTITY> declarations")

    def stop(*element: object) -> NoReturn:
        raise _RootReachedError

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        parser.Parse(file, True) if isinstance(file, str) else parser.ParseFile(file)
    except (_RootReachedError, expat.ExpatError):
        return  # malformed XML stops the real parser at the same place
