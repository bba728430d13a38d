"""The page of an overhead, an audit or a sweep. The terminal prints its facts and tables."""

from typing import Any

from .audit import audit_page
from .overhead import overhead_page
from .page import Page
from .sweep import sweep_page

_PAGES = {"overhead": overhead_page, "audit": audit_page, "sweep": sweep_page}


def study_page(document: dict[str, Any]) -> Page:
    return _PAGES[document["study"]](document)
