"""Reads dates and times in the formats of logs. Whether the day or the month is first is decided once per table."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OTHER_MONTHS = (  # in German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages
    "janner enero gennaio",
    "fevrier fevereiro",
    "mrz maerz maart mrt",
    "avril abril",
    "maio mei maggio maj",
    "juin giugno",
    "juillet luglio",
    "aout agosto",
    "settembre setembro",
    "oktober ottobre outubro",
    "",
    "dezember dezembro diciembre dicembre desember",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_PART = r"(\d{1,4}|[a-z]{3,10})(?:st|nd|rd|th)?"
_DATE = rf"{_WEEKDAY}(?:(\d{{4}})(\d\d)(\d\d)|{_PART}([-/., ]{{1,2}}){_PART}[-/., ]{{1,2}}(\d{{1,4}})(?!\d)\.?)"
_TIME = r"(\d{1,2})(?:[:.]|(?=\d{4}))(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?(?![a-z]))?"
_ZONE = r"\s*(?:(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?|([a-z]{3,5}))"
_MOMENT = re.compile(rf"{_DATE}(?:t|,?\s+(?:at\s+)?){_TIME}{_ZONE}")
_DAY = re.compile(_DATE)
_NUMBER = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:\.\d+)?|\d{12,13}(?:\.\d+)?|\d{16}|\d{19}")
_DOT_NET = re.compile(r"\\?/Date\((\d{12,13})(?:([-+])(\d\d)(\d\d))?\)\\?/")
_MIDNIGHT = re.compile(r"(?i)[ t](?:0?0:00(?::00(?:\.0+)?)?z?|12:00(?::00)? ?am)$")
_SHEET_EPOCH = datetime(1899, 12, 30)

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
# Each pattern rewrites one variant into the form that _MOMENT matches. The comment beside it is an example.
_RESPELLINGS = [
    (re.compile(pattern), instead)
    for pattern, instead in (
        (r"^\[(.*)\]$", r"\1"),  # [16/mar/2026:08:00:00 +0100]
        (r"(:\d\d ?(?:(?:gmt|utc)?[-+][\d:]+|z|gmt|utc)) ?(?:\(.*\)|\[.*\]|[a-z]{3,5})$", r"\1"),  # gmt+0100 (cet)
        (r" ?\(([a-z]{3,5}|(?:gmt|utc)[-+][\d:]+)\)$", r" \1"),  # 08:00 (utc)
        (r"(gmt|utc) (?=[-+])", r"\1"),  # utc +01:00
        (r" ut$", " utc"),
        (r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?", r"\1-\2-\3 "),
        (r"(?<=\d)(?:st|nd|rd|th|er)? (?:of|de) | de (?=\d{4})", " "),  # 16th of march
        (r"(?<=\d),? (?:[-–@|]|at|um|om|kl\.?|a las|alle|as|a) (?=\d\d?[:.h ]|\d\d?[ap]m)", " "),  # 2026 - 08:00
        (r"(?<=\d)_(?=\d)", " "),
        (r"(?<![\d:.])(\d\d?) ?([ap]\.?m\b)", r"\1:00 \2"),  # 8 am
        (r" (\d\d?)h(\d\d)$", r" \1:\2"),  # 8h30
        (rf"^(.*[a-z]\.? \d\d?) ({_CLOCK})((?: \S+)?) (\d{{4}})\b", r"\1 \4 \2\3"),  # mon mar 16 08:00:00 cet 2026
        (rf"^({_CLOCK}(?: utc| gmt)?),? (?:on )?(.*\d)$", r"\2 \1"),  # 08:00 16/03/2026
        (r"^(\d\d?)[-/]?([a-z]{3})[-/]?(\d{4}|\d\d)[: ]", r"\1 \2 \3 "),  # 16mar2026:08:00:00
        (r"^[a-z-]+\.?,? (?=\d\d?\.? [a-z]+\.? \d{2,4} |\d+[-/.]\d+[-/.]\d+ )", ""),  # a weekday in any language
    )
]


def _plain(text: str) -> str:
    if len(text) == 14 and text.isdigit():
        return f"{text[:8]}t{text[8:]}"
    plain = " ".join(text.casefold().split()) if len(text) < 100 else ""
    if _MOMENT.fullmatch(plain):
        return plain
    plain = re.sub("[\u0300-\u036f\u200e\u200f]", "", unicodedata.normalize("NFKD", plain))  # removes accents
    plain = unicodedata.normalize("NFC", plain).replace("−", "-")
    # A spreadsheet's serial day number, followed by a time.
    if serial := re.match(r"(\d{5})(?:[.,]0+)? (?=\d\d?:)", plain):
        plain = f"{_SHEET_EPOCH + timedelta(days=int(serial[1])):%Y-%m-%d} {plain[serial.end() :]}"
    for pattern, instead in _RESPELLINGS:
        plain = pattern.sub(instead, plain)
    return plain.strip()


def without_midnight(text: str) -> str:
    """Removes a time of midnight, which programs often add when they save a column of dates."""
    return _MIDNIGHT.sub("", text)


def zone_name(text: str) -> str:
    """Returns a zone abbreviation such as EDT, or "". Such names are not applied, because many are ambiguous."""
    found = _MOMENT.fullmatch(_plain(text)) if re.search("[A-Z]{3}", text) else None
    name = (found[17] or "").upper() if found else ""
    return name if name in text else ""


def is_moment(text: str) -> bool:
    """Returns whether the text has the form of a date with a time of day."""
    return bool(_MOMENT.fullmatch(_plain(text)) or _NUMBER.fullmatch(text) or _DOT_NET.fullmatch(text))


def has_short_year(text: str) -> bool:
    """Returns whether the text starts with a year such as 0015, which is read as 2015."""
    return bool(re.match(r"00\d\d\D", text))


def possible_orders(texts: Iterable[str]) -> tuple[list[str], int | None]:
    """Finds the orders of day, month and year under which the most dates are valid.

    Returns those orders, and the position of a date that they read differently, or None if there is no such date. Dates
    written with dots are taken to have the day first, and a two-digit year is taken to come last. If some dates need
    the day first and others need the month first, both orders are returned, whichever is more common.
    """
    votes = dict.fromkeys(ORDERS, 0)
    doubtful, has_points, needed = None, True, set()
    for position, text in enumerate(texts):
        if (found := _DAY.match(_plain(text))) and _has_ambiguous_order(found):
            days = {order: _date(found, order) for order in ORDERS}
            votes = {order: votes[order] + (days[order] is not None) for order in ORDERS}
            has_points &= "." in found[5]
            if (days["dmy"] is None) != (days["mdy"] is None):
                needed.add("dmy" if days["dmy"] else "mdy")
            if doubtful is None and days["dmy"] and days["mdy"] and days["dmy"] != days["mdy"]:
                doubtful = position
    orders = [order for order in ORDERS if votes[order] == max(votes.values())]
    orders = [order for order in orders if order != "ymd"] or orders
    if len(needed) > 1 and doubtful is not None and orders != ["ymd"]:
        return ["dmy", "mdy"], doubtful
    return (orders[:1], None) if has_points or doubtful is None or len(orders) == 1 else (orders, doubtful)


def needs_order(text: str) -> bool:
    return bool((found := _DAY.match(_plain(text))) and _has_ambiguous_order(found))


def read_day(text: str, order: str) -> date | None:
    return _date(found, order) if (found := _DAY.fullmatch(_plain(text))) else None


def read_moment(text: str, order: str) -> datetime | None:
    """Reads a date and time, with its UTC offset if it has one. Returns None if the text cannot be read.

    A plain number is a spreadsheet's serial day number, or Unix time in seconds, milli-, micro- or nanoseconds.
    """
    if found := _DOT_NET.fullmatch(text):
        offset = _offset(*found.group(2, 3, 4))
        return datetime.fromtimestamp(int(found[1]) / 1000, timezone(offset)) if abs(offset) < timedelta(1) else None
    if _NUMBER.fullmatch(text):
        number = float(text.replace(",", "."))
        if number < 1e5:
            return _SHEET_EPOCH + timedelta(seconds=round(number * 86400))
        return datetime.fromtimestamp(next(number / each for each in (1, 1e3, 1e6, 1e9) if number <= 1e10 * each), UTC)
    if not (found := _MOMENT.fullmatch(_plain(text))) or not (day := _date(found, order)):
        return None
    hour, minute, second = (int(part or 0) for part in found.group(8, 9, 10))
    if minute > 59 or second > 60 or (hour > 12 if found[12] else (hour, minute, second) > (24, 0, 0)):
        return None
    hour = hour % 12 + 12 * (found[12] == "p") if found[12] else hour
    offset = _offset(*found.group(14, 15, 16))
    if abs(offset) >= timedelta(days=1) or not 1900 < day.year < 9000:
        return None
    midnight = datetime(day.year, day.month, day.day, tzinfo=timezone(offset) if found[13] or found[14] else None)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{found[11] or 0}"))


def _offset(sign: str | None, hours: str | None, minutes: str | None) -> timedelta:
    return timedelta(hours=int(hours or 0), minutes=int(minutes or 0)) * (-1 if sign == "-" else 1)


def _month(name: str) -> int:
    """Returns a month's number. Raises ValueError unless `name` is the start of one month's name."""
    if name[:3] in _MONTHS:
        return _MONTHS.index(name[:3]) + 1
    (number,) = (i for i, names in enumerate(_OTHER_MONTHS, start=1) if f" {name}" in f" {names}")
    return number


def _has_ambiguous_order(found: re.Match[str]) -> bool:
    """Returns whether the date's form leaves it open which part is the day, the month and the year."""
    return not found[1] and found[4].isdigit() and found[6].isdigit() and len(found[4]) <= 2


def _date(found: re.Match[str], order: str) -> date | None:
    parts = found.group(1, 2, 3) if found[1] else found.group(4, 6, 7)
    if not _has_ambiguous_order(found):
        order = "mdy" if parts[0].isalpha() else "ymd" if len(parts[0]) > 2 else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = _month(month) if month.isalpha() else int(month)
        return date(int(year) + 2000 * (int(year) < 100), number, int(day)) if len(day) <= 2 else None
    except ValueError:
        return None
