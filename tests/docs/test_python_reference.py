"""Every public name has a docstring, and a place in the reference that is built from the docstrings."""

import ast
import importlib.util
import inspect
import itertools
import re
import tomllib
from pathlib import Path

import pytest

from support import TESTS

ROOT = TESTS.parent
PAGE = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
MODULES = [*PACKAGES, "apportion.agents.clients.limiter", "apportion.agents.clients.httpx_transport"]
EXPORTS = [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]
DESCRIBED = re.findall(r"(?m)^::: (\S+)", PAGE)
KEPT_FOR_OLDER_PROGRAMS = re.findall(r"`(apportion\.\w+\.\w+)`", PAGE.partition("## Names kept for older programs")[2])


def value_of(export):
    module, _, name = export.rpartition(".")
    return getattr(importlib.import_module(module), name)


def docstring_of_constant(export):
    """The string after its assignment, in the module from which its package imports it. Python does not keep that."""

    def source(module):
        return ast.parse(Path(importlib.import_module(module).__file__).read_text(encoding="utf-8"))

    package, _, name = export.rpartition(".")
    imports = [node for node in ast.walk(source(package)) if isinstance(node, ast.ImportFrom)]
    (home,) = [node for node in imports if name in [alias.name for alias in node.names]]
    body = source(importlib.util.resolve_name("." * home.level + home.module, package)).body
    for statement, following in itertools.pairwise(body):
        if re.match(rf"{name}\b[^=]*=", ast.unparse(statement)):
            return ast.get_docstring(ast.Module([following], []))
    return None


def test_the_reference_has_every_public_name_and_no_other():
    described = {id(value_of(name)) for name in DESCRIBED}  # one class may be exported by several modules
    assert {name for name in EXPORTS if id(value_of(name)) not in described} - set(KEPT_FOR_OLDER_PROGRAMS) == set()
    assert set(DESCRIBED + KEPT_FOR_OLDER_PROGRAMS) - set(EXPORTS) == set()


@pytest.mark.parametrize("export", DESCRIBED)
def test_each_name_has_a_docstring_of_its_own(export):
    value = value_of(export)
    if inspect.isclass(value) or inspect.isfunction(value):
        assert ast.get_docstring(ast.parse(inspect.getsource(value)).body[0])  # a dataclass makes up its `__doc__`
    else:
        assert docstring_of_constant(export)
