"""Finds an algorithm: a built-in one, one that an installed package registers, or a class given as module:Class."""

import importlib.metadata
import logging
import multiprocessing
import pkgutil
import site
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm
from apportion.problems.plugin_checks import check_declarations, naming_mistakes
from apportion.problems.registry import ALGORITHMS
from apportion.protocol.roles.mistakes import describe, is_users
from apportion.protocol.text import printable, quote, suggest

GROUP = "apportion.algorithms"


def offered() -> dict[str, str]:
    """Returns the algorithms that installed packages register as entry points, each with its import path."""
    return {point.name: point.value for point in importlib.metadata.entry_points(group=GROUP)}


def find_algorithm(source: Source, name: str, *, is_in_file: bool = False) -> Algorithm[Any]:
    """Returns the named algorithm. Modules are also looked for beside the scenario file and in the current folder.

    `is_in_file` says that the scenario file gave the name, and not an option or an argument.
    """
    if name in ALGORITHMS:
        return ALGORITHMS[name]
    path = name if ":" in name else offered().get(name)
    if path is None and name.endswith(".py"):
        raise source.error("algorithm", _how_to_name(name))
    if path is None:
        cause = f"no algorithm is named {quote(name)}. {suggest(name, [*ALGORITHMS, *offered()])}"
        raise source.error("algorithm", f"{cause} For an algorithm of your own, write module:Class")
    module = path.partition(":")[0].strip()
    if module not in sys.modules and multiprocessing.parent_process() is None:
        subject = f"{source.label} names" if is_in_file else "the algorithm that you chose is"
        notice = f"warning: {subject} Python code, which is now loaded and run: {path}"
        logging.getLogger("apportion").warning(printable(notice))
    folders = dict.fromkeys(str(folder.resolve()) for folder in (source.path.parent, Path()))
    sys.path += [folder for folder in folders if folder not in sys.path]
    try:
        found = pkgutil.resolve_name(path)
    except Exception as error:
        cause = _how_to_name(path) if module.endswith(".py") else f"cannot import {quote(path)}: {describe(error)}"
        raise source.error("algorithm", cause) from error
    if not (isinstance(found, type) and issubclass(found, Algorithm)):
        raise source.error("algorithm", f"{quote(path)} is not a subclass of an algorithm, such as ShareAlgorithm")
    if lacking := ["name"] * (not hasattr(found, "name")) + sorted(found.__abstractmethods__):
        raise source.error("algorithm", f"{quote(path)} lacks {', '.join(lacking)}")
    with naming_mistakes(found, source.label):
        algorithm: Algorithm[Any] = found()
        check_declarations(algorithm)
    return algorithm


def _how_to_name(name: str) -> str:
    """The advice for a name that is a Python file, with or without a class after a colon."""
    file, _, given = name.rpartition(".py")
    example = f"{Path(file).name}:{given.strip(': ') or 'MyAlgorithm'}"
    return (
        f"{quote(name)} names a file. Write module:Class, such as {quote(example)}, where the module is the file's "
        "name without .py. The file must be in the current folder or beside the scenario, or else be installed"
    )


def foreign_code(classes: set[type]) -> set[Path]:
    """Returns the file or folder of each top-level module, other than this package, that defines one of `classes`.

    Imported modules in the same folder as such a module are included too, unless that folder is site-packages.
    """
    names = {each.__module__.partition(".")[0] for each in classes} - {"apportion"}
    defining = {place for name in names for place in _places(sys.modules[name])}
    folders = {place.parent for place in defining} - {*map(Path, [*site.getsitepackages(), site.getusersitepackages()])}
    loaded = [module for name, module in sys.modules.items() if "." not in name and is_users(name)]
    return defining | {place for module in loaded for place in _places(module) if place.parent in folders}


def _places(module: ModuleType) -> list[Path]:
    return [Path(place) for place in getattr(module, "__path__", [getattr(module, "__file__", None)]) if place]
