"""Reads a speed from a link's label, such as "OC-192c", "45 Mbps DS-3" or "2x10GE"."""

import math
import re
from typing import NamedTuple

from apportion.inputs.reading.numbers import is_ambiguous

MEGABITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}

# Line rates in Mbit/s. OC-n and STS-n are n times the first, and STM-n is OC-3n.
_OC_1 = 51.84
_CARRIERS = {
    **{"ds0": 0.064, "ds1": 1.544, "ds2": 6.312, "ds3": 44.736, "ds4": 274.176},
    **{"t1": 1.544, "t2": 6.312, "t3": 44.736, "t4": 274.176},
    **{"e1": 2.048, "e2": 8.448, "e3": 34.368, "e4": 139.264},
}
_SAME = 1.1  # a figure within this factor of a standard line rate is taken as that rate, rounded

_FIGURE = r"(?:\d{1,3}(?:[ ,]\d{3}){2,}|\d{1,3}[ ]\d{3}|\d+(?:[.,]\d+)?|\.\d+)"
_TIMES = "[x×*]"
_SPEED = re.compile(
    rf"""(?<![^\W_])(?<!\d[.,])(?:(?P<times>\d+|n)\ ?{_TIMES}\ ?|^(?P<first>\d\d?)\ (?=oc|st[ms]|ds|[te]-?\d))?
    (?:
        (?P<optical>oc|sts|stm)[-\ ]?(?P<level>\d{{1,4}})c?s?
      | (?P<carrier>ds[-\ ]?[0-4]|(?-i:[TE])-?[1-4])s?
      | (?:(?P<low>{_FIGURE})\ ?(?:[-–~/]|to|or)\ ?)?(?P<figure>{_FIGURE})[-\ ]?
        (?: (?P<prefix>kilo|mega|giga?|tera|[kmgt])\ ?
            (?P<unit>bits?(?:/s(?:ec)?|ps)?|(?-i:b|BPS)(?:ps|/s(?:ec)?|s)?|be|e|base-?\w+)?
          | (?P<base>base)-?\w+ | bps | bits?/s )
      | (?P<gigabit>(?-i:GE)|gbe|gig-?e|gig(?:abit)?[-\ ]?eth(?:ernet)?|gigabit$)
      | (?P<fast>(?-i:FE)|fast[-\ ]?e(?:th(?:ernet)?)?)
      | (?P<wan>wan[-\ ]?phy)
    )(?:\ ?\(?{_TIMES}\ ?(?P<after>\d+)(?![.,]?\d|\ ?[kmgt](?:b|e|\b)))?(?![^\W_])""",
    re.IGNORECASE | re.VERBOSE,
)
_BOUND = re.compile(r"(?i)[<>≤≥]|\+$|\b(?:up ?to|less|more|below|above|under|over|least|multiple|greater|higher)\b")
# Could be an edge's name, a mobile network, a length or a weight.
_EDGE_NAME = re.compile(r"[TE]-?\d|[345]G|[\d.,]+ ?[kmgt]")


class Labelled(NamedTuple):
    """The speed that a label gives."""

    rate: float  # Mbit/s
    is_exact: bool  # false for a range, a bound or one of several speeds


def read_label(text: str, *, is_about_speed: bool = True) -> Labelled | None:
    """Returns the label's speed, or None. For a range or several speeds, it returns the lowest.

    If `is_about_speed` is false, text that could mean something else, such as "E1" or "4G", is ignored.
    """
    text = " ".join(text.split()) if len(text) < 200 and not text.startswith("-") else ""
    found = [each for each in _SPEED.finditer(text) if is_about_speed or not _EDGE_NAME.fullmatch(each[0])]
    rates = [_rate(each) for each in found]
    if not rates or not all(0 < rate < math.inf for rate in rates):
        return None
    is_exact = not _BOUND.search(text) and not any(each["low"] or each["times"] in ("n", "N") for each in found)
    if len(found) > 1 and text[found[0].end() : found[-1].start()].count("+") == len(found) - 1:
        return Labelled(_rounded(sum(rates)), is_exact)
    lowest = min(rates)
    figures = [rate for rate, each in zip(rates, found, strict=True) if each["figure"] and rate <= _SAME * lowest]
    return Labelled(_rounded(min(figures, default=lowest)), is_exact and max(rates) <= _SAME * lowest)


def _rate(found: re.Match[str]) -> float:
    """Returns the speed in Mbit/s, or NaN if its number is ambiguous."""
    times = next((int(each) for each in found.group("times", "first", "after") if each and each.isdigit()), 1)
    if found["optical"]:
        return times * _OC_1 * int(found["level"]) * (3 if found["optical"].lower() == "stm" else 1)
    if found["carrier"]:
        return times * _CARRIERS[re.sub("[- ]", "", found["carrier"].lower())]
    if not found["figure"]:
        return times * (1000.0 if found["gigabit"] else 100.0 if found["fast"] else 192 * _OC_1)
    unit = 1.0 if found["base"] else MEGABITS[(found["prefix"] or "")[:1].lower()]
    figures = [_figure(each) for each in found.group("figure", "low") if each]
    return math.nan if any(map(math.isnan, figures)) else times * unit * min(filter(None, figures), default=0)


def _figure(text: str) -> float:
    if ("," in text and is_ambiguous(text)) or re.fullmatch(r"\d+ (?!000)\d+", text):  # as in Level 3 100G
        return math.nan
    return float(text.replace(" ", "").replace(",", "." if re.fullmatch(r"\d+,\d+", text) else ""))


def _rounded(rate: float) -> float:
    return float(f"{rate:.12g}")
