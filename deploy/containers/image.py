"""The build context of the containers' image. It is made from the installed package, so it needs no checkout."""

import hashlib
import importlib.metadata
import importlib.util
import re
import sys
from pathlib import Path

from apportion.inputs.errors import InputError

DEFAULT_BASE = f"python:{sys.version_info.major}.{sys.version_info.minor}-slim"
"""The same Python version as here, because the pinned versions of the packages may require it."""

_PACKAGES = (
    "cli",
    "studies",
    "deploy",
    "report",
    "scenarios",
    "problems",
    "inputs",
    "agents",
    "servers",
    "control_unit",
    "protocol",
    "formulas",
)
_SUFFIXES = (".py", ".toml", ".csv", ".html")


def build_context(wheels: Path | None, code: set[Path]) -> dict[str, bytes]:
    """Returns the context's files by path. `code` holds the modules and packages of a user's algorithm."""
    files = {
        "Dockerfile": Path(__file__).with_name("Dockerfile").read_bytes().replace(b"{base}", DEFAULT_BASE.encode()),
        "requirements.txt": requirements().encode(),
        "wheels/README": b"Wheels in this folder are installed in place of downloads.\n",
    }
    for package in _PACKAGES:
        spec = importlib.util.find_spec(f"apportion.{package}")
        assert spec is not None
        assert spec.origin is not None
        folder = Path(spec.origin).parent
        for path in sorted(path for path in folder.rglob("*") if path.suffix in _SUFFIXES):
            files[f"source/apportion/{package}/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    for place in sorted(code):
        for path in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            files[f"source/{path.relative_to(place.parent).as_posix()}"] = path.read_bytes()
    if wheels is not None:
        if not (found := sorted(wheels.glob("*.whl"))):
            raise InputError(f"--wheels {wheels}: holds no .whl files")
        files |= {f"wheels/{path.name}": path.read_bytes() for path in found}
    return files


def requirements() -> str:
    """Returns the dependencies, pinned to the installed versions so that the containers give the same numbers."""
    lines = []
    for requirement in importlib.metadata.requires("apportion") or []:
        if "extra ==" not in requirement:
            name = re.split(r"[^\w.-]", requirement)[0]
            try:
                lines.append(f"{name}=={importlib.metadata.version(name)}\n")
            except importlib.metadata.PackageNotFoundError:  # uvloop, on Windows
                lines.append(f"{requirement}\n")
    return "".join(lines)


def image_name(context: dict[str, bytes], base: str) -> str:
    """Returns a name that includes a hash of the content, so that an outdated image is never reused."""
    digest = hashlib.blake2b(base.encode(), digest_size=6)
    for path, content in context.items():
        digest.update(path.encode() + content)
    return f"apportion:{digest.hexdigest()}"
