"""The page of an overhead, an audit or a sweep. The terminal prints its facts and its main tables."""

from typing import Any

from apportion.report.page import Page

from .audit_page import audit_page
from .overhead_page import overhead_page
from .sweep_page import sweep_page

_PAGES = {"overhead": overhead_page, "audit": audit_page, "sweep": sweep_page}


def study_page(document: dict[str, Any]) -> Page:
    return _PAGES[document["study"]](document)
