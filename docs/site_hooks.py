"""MkDocs hooks that lay the site out like the repository, so that one relative link works in both.

The site has the README as its home page, the pages under docs/, and each file of the repository that these link to.
A linked file that is neither Markdown nor a picture is shown as a listing. A link to anything else finds no target,
and so fails the strict build.
"""

import os
import re
import tempfile
import tomllib
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parent.parent
LINKED_PATH = re.compile(r"\]\(([^)#:\s]+)[)#]")
PICTURES = (".png", ".svg")

# The source folders install under the one name `apportion`, which mkdocstrings can only follow through links.
packages = tempfile.TemporaryDirectory()


class Listing(File):
    """A page that shows a text file, and that a link to that file leads to."""

    def is_documentation_page(self) -> bool:
        return True


def listing(path: str, config: MkDocsConfig) -> File:
    text = (ROOT / path).read_text(encoding="utf-8")
    language = Path(path).suffix.removeprefix(".") or "text"
    page = Listing(path, None, config.site_dir, False, dest_uri=f"{path}.html", inclusion=InclusionLevel.NOT_IN_NAV)
    page.content_string = f"# `{path}`\n\n``````{language}\n{text}\n``````\n"
    return page


def linked_files(page: str, text: str) -> list[str]:
    """The files of the repository that the text of this page links to, in order, as paths from the root."""
    targets = (Path(os.path.normpath((ROOT / page).parent / link)) for link in LINKED_PATH.findall(text))
    return [path.relative_to(ROOT).as_posix() for path in targets if path.is_relative_to(ROOT) and path.is_file()]


def navigation() -> list[object]:
    """The pages in the order of the README's table, with a section for each folder."""
    _, table = (ROOT / "README.md").read_text(encoding="utf-8").split("\n## Manual\n")
    entries: list[object] = [{"Home": "README.md"}]
    sections: dict[str, list[str]] = {}
    for page in dict.fromkeys(path for path in linked_files("README.md", table) if path.endswith(".md")):
        match page.split("/"):
            case ["docs", folder, _]:
                if folder not in sections:
                    entries.append({folder.capitalize(): sections.setdefault(folder, [])})
                sections[folder].append(page)
            case _:
                entries.append(page)
    return entries


@event_priority(100)  # before mkdocstrings reads its paths
def on_config(config: MkDocsConfig) -> None:
    config.nav = navigation()
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["package-dir"]
    for package, folder in folders.items():
        link = Path(packages.name, *package.split("."))
        link.parent.mkdir(exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(ROOT / folder)
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [packages.name]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = [path.relative_to(ROOT).as_posix() for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])]
    linked = [path for page in pages for path in linked_files(page, (ROOT / page).read_text(encoding="utf-8"))]
    site = Files(file for file in files if file.src_dir != config.docs_dir or file.is_css())  # the theme, and site.css
    for path in dict.fromkeys(pages + linked):
        is_text = not path.endswith((".md", *PICTURES))
        site.append(listing(path, config) if is_text else File(path, str(ROOT), config.site_dir, False))
    return site


def on_page_markdown(markdown: str, **_: object) -> str:
    """In a table, code must escape a `|` for the repository's viewer. MkDocs would show the backslash."""
    code = re.compile(r"`[^`]*`")
    return re.sub(r"(?m)^\|.*", lambda row: code.sub(lambda span: span[0].replace(r"\|", "|"), row[0]), markdown)
