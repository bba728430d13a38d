"""Checks what an algorithm declares and what its methods return, so that mistakes are reported before a run starts."""

import contextlib
import functools
import inspect
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Literal

from apportion.inputs.errors import InputError
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.encoding import check_declaration
from apportion.protocol.messages.message import Hello, Message, code_of
from apportion.protocol.roles.config import RoleSpec, path_of
from apportion.protocol.roles.mistakes import describe, is_users
from apportion.protocol.roles.settings import pack, unpack
from apportion.protocol.text import printable, quote, suggest

from .algorithm import Algorithm
from .parameters import CommonKnowledge, Parameter, ParameterError

_FIRST_FREE_CODE = 100
_PARAMETER_TYPES = (float, int, bool, str, list, Literal)


class AlgorithmError(InputError):
    """There is a mistake in an algorithm's own code."""


@contextlib.contextmanager
def naming_mistakes(algorithm: type, label: str) -> Iterator[None]:
    """Turns an error in a call to an algorithm into an `InputError` that names the algorithm or the parameter.

    `label` is the name of the scenario's file in error messages.
    """
    try:
        yield
    except ParameterError as error:
        raise InputError(printable(f"{label}: parameters.{error.name}: {error.cause}")) from None
    except AlgorithmError as error:
        raise InputError(printable(f"{label}: algorithm {algorithm.__name__}: {error}")) from None
    except Exception as error:
        if isinstance(error, InputError | MemoryError) or not is_users(algorithm.__module__):
            raise
        raise InputError(f"{label}: algorithm {algorithm.__name__}: {describe(error)}") from error


def check_declarations(algorithm: Algorithm[Any]) -> None:
    """Raises `AlgorithmError` for the first mistake in the algorithm's class attributes."""
    for key, wanted in {"name": str, "tolerance": int | float, "default_length": int | float}.items():
        if not isinstance(value := getattr(algorithm, key), wanted) or not value:
            raise AlgorithmError(f"`{key}` must be {'text' if wanted is str else 'a number above 0'}, not {value!r}")
    _check_parameters(algorithm)
    if not isinstance(algorithm.contract, Collection) or isinstance(algorithm.contract, AllowedMessage):
        raise AlgorithmError("`contract` must be a set, such as {AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT)}")
    for allowed in algorithm.contract:
        is_typed = isinstance(allowed, AllowedMessage) and {type(allowed.sender), type(allowed.receiver)} == {Kind}
        if not (is_typed and _extends(allowed.message, Message)):
            wanted_form = "AllowedMessage(Kind.…, a subclass of Message, Kind.…)"
            raise AlgorithmError(f"`contract` holds {allowed!r:.200}, but each entry must be {wanted_form}")
    try:
        _check_messages({Hello, *(allowed.message for allowed in algorithm.whole_contract)})
        algorithm.check_contract()
    except TypeError as error:
        raise AlgorithmError(str(error)) from None


def _check_parameters(algorithm: Algorithm[Any]) -> None:
    example = "Parameter(float, 0.1)"
    if not isinstance(algorithm.parameters, Mapping):
        raise AlgorithmError(f'`parameters` must be a dictionary, such as {{"gain": {example}}}')
    for name, each in algorithm.parameters.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in algorithm.problem_parameters:
            raise AlgorithmError(f"a parameter cannot be named {name!r}. Choose an unused Python identifier")
        if not isinstance(each, Parameter | CommonKnowledge):
            raise AlgorithmError(f"the parameter `{name}` is {each!r:.100}, but must be declared, as in {example}")
        if isinstance(each, Parameter) and (typing.get_origin(each.type) or each.type) not in _PARAMETER_TYPES:
            raise AlgorithmError(f"the parameter `{name}` needs a type as its first argument, as in {example}")


def _check_messages(messages: set[type[Message]]) -> None:
    for message in sorted((each for each in messages if is_users(each.__module__)), key=path_of):
        check_declaration(message)
        for other in sorted(messages - {message}, key=path_of):
            both = f"the messages {message.__name__} and {other.__name__}"
            if code_of(other) == code_of(message):
                raise TypeError(f"{both} have the code {code_of(other)}. Give each its own, from {_FIRST_FREE_CODE} up")
            if other.kind == message.kind:
                raise TypeError(f"{both} would both be counted as {quote(other.kind)}. Give yours another name")


def ask(method: Callable[..., Any], base: type, *arguments: Any) -> RoleSpec:
    """Calls the algorithm's method for a role, and returns the checked `RoleSpec`. Its class must extend `base`."""
    return _checked(method(*arguments), method.__name__, base)


def ask_if_any(method: Callable[..., Any], base: type, *arguments: Any) -> RoleSpec | None:
    """Does the same as `ask` for an optional role, whose method may return None."""
    spec = method(*arguments)
    return None if spec is None else _checked(spec, method.__name__, base)


def _checked(spec: Any, method: str, base: type) -> RoleSpec:
    if not (isinstance(spec, tuple) and len(spec) == 2 and isinstance(spec[1], Mapping)):
        raise AlgorithmError(f"`{method}` returned {spec!r:.100}, but must return RoleSpec(a class, its settings)")
    role, settings = spec
    if not _extends(role, base):
        given = role.__name__ if isinstance(role, type) else f"a {type(role).__name__} object"
        raise AlgorithmError(f"`{method}` names {given}, but must name a class that extends {base.__name__}")
    fields = _fields_of(role)
    for key, value in settings.items():
        if key not in fields and not any(each.kind is each.VAR_KEYWORD for each in fields.values()):
            raise AlgorithmError(f"{role.__name__} has no field `{key}`. {suggest(str(key), fields)}")
        try:
            unpack(pack({key: value}))
        except (TypeError, ValueError, OverflowError):
            plain = "numbers, text, lists, arrays, and dictionaries whose keys are text"
            raise AlgorithmError(
                f"the setting `{key}` is {value!r:.100}, but a setting can hold only {plain}"
            ) from None
    return RoleSpec(role, settings)


def completed(spec: RoleSpec, parameters: Mapping[str, Any], own: Mapping[str, Any]) -> RoleSpec:
    """Returns the spec with its missing fields filled in by name, from the role's `own` values and the parameters."""
    role: type = spec.role
    settings, name = dict(spec.settings), role.__name__
    for key, wanted in _fields_of(role).items():
        if key in settings or wanted.kind in (wanted.VAR_KEYWORD, wanted.VAR_POSITIONAL):
            continue
        if key in own and key in parameters:
            raise AlgorithmError(f"every {name} has a `{key}` of its own, so the parameter needs another name")
        if key in own:
            settings[key] = own[key]
        elif key in parameters and (parameters[key] is not None or wanted.default is wanted.empty):
            settings[key] = parameters[key]
        elif wanted.default is wanted.empty:
            advice = "Declare a parameter of that name, give it in the RoleSpec, or give the field a default"
            raise AlgorithmError(f"nothing gives {name} its field `{key}`. {advice}")
    return RoleSpec(spec.role, settings)


@functools.cache
def _fields_of(role: type) -> Mapping[str, inspect.Parameter]:
    if inspect.isabstract(role):
        raise AlgorithmError(f"{role.__name__} lacks the method {', '.join(sorted(vars(role)['__abstractmethods__']))}")
    fields = inspect.signature(role).parameters
    for key in fields:
        if any(inspect.isfunction(vars(base).get(key)) for base in role.__mro__):
            raise AlgorithmError(f"the field `{key}` of {role.__name__} hides its method `{key}`. Rename the field")
    unset = [key for key in inspect.get_annotations(role) if key not in fields and not hasattr(role, key)]
    if unset and not {"__init__", "__post_init__"} & vars(role).keys():
        raise AlgorithmError(f"{role.__name__} has the field `{unset[0]}`, so it needs @dataclass(kw_only=True)")
    return fields


def _extends(candidate: object, base: type) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, base)
