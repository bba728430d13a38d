"""The page with a section for each of the five papers."""

from collections.abc import Callable
from dataclasses import replace

from apportion.report.page import Page

from . import buffers, flow, placement, routing, share
from .experiments import Experiments

_PAPERS = {
    "Alam, Shorten, Wirth and Yu": share.sections,
    "Dalalah": flow.sections,
    "Piovesan, Abdallah, Tanner, Jerez and Khoury": placement.sections,
    "Bovopoulos and Lazar": routing.sections,
    "After Cassandras, Julka and Panayiotou": buffers.sections,
}
_FACTS = [
    ("Figures", "Each has the number of its counterpart in the paper. None is copied from a paper or fitted to one."),
    ("Runs", "All were made in the simulator for this page. Those with no other seed named have seed 1."),
    ("Instances", "Where a paper drew its instance at random, ours has the same size and kind but other numbers."),
]
_QUICK = (
    "This is the quick page. Its runs are fewer and shorter than the papers', so they are further from the optimum."
)


def papers_page(*, quick: bool, on_progress: Callable[[str], None]) -> Page:
    sections = []
    for number, (authors, draw) in enumerate(_PAPERS.items(), start=1):
        on_progress(f"Paper {number} of {len(_PAPERS)}: {authors}")
        sections += [replace(each, title=f"{authors}: {each.title}") for each in draw(Experiments(quick))]
    return Page(title="The papers' figures, from our runs", facts=_FACTS, warnings=[_QUICK] * quick, sections=sections)
