"""Charging logs in the formats that real sites export."""

import gzip
import json
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

import pytest

from apportion.deploy import InputError
from apportion.inputs.reading.options import ReadOptions
from apportion.scenarios.importers.charging_columns import Columns
from apportion.scenarios.importers.charging_log import read_log

from support import public_data, workbook

HOUR = timedelta(hours=1)


def read(content, time_zone=None, swap_dates=False, arrival=None, departure=None, duration=None):
    path, notes = content if isinstance(content, Path) else Path("log"), []
    if path is not content:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    columns = Columns(arrival, departure, None, duration)
    log = read_log(path, ReadOptions(are_flags=True), columns, None, time_zone, notes, swap_dates=swap_dates)
    return log, "\n".join(notes)


def hours(content, **options):
    return [record.stay / HOUR for record in read(content, **options)[0].records]


def lasting(header, *cells):
    return f"Start;{header};kWh\n" + "".join(f"2026-03-16 08:00;{cell};10\n" for cell in cells)


SPELLINGS = {
    "2026-03-16T08:00:00+01:00": [
        "Mon Mar 16 2026 08:00:00 GMT+0100 (CET)",
        "Mon Mar 16 2026 08:00:00 GMT+0100 (Central European Standard Time)",
        "Mon Mar 16 2026 08:00:00 GMT+0100 (Mitteleuropäische Normalzeit)",
        "Mon Mar 16 2026 08:00:00 GMT+0100 (GMT+01:00)",
        "Mon, 16 Mar 2026 08:00:00 +0100 (CET)",
        "Mon Mar 16 08:00:00 +0100 2026",
        "Mon Mar 16 08:00:00 2026 +0100",
        "Mon Mar 16 08:00:00 GMT+01:00 2026",
        "2026-03-16 08:00:00 +0100 CET",
        "2026-03-16T08:00+01:00[Europe/Paris]",
        "[16/Mar/2026:08:00:00 +0100]",
        "March 16, 2026 at 8:00:00\u202fAM UTC+1",
        "/Date(1773644400000+0100)/",
    ],
    "2026-03-16T07:00:00+00:00": [
        "Mon, 16 Mar 2026 07:00:00 GMT",
        "Monday, 16-Mar-26 07:00:00 GMT",
        "16 Mar 2026 07:00 UT",
        "Mon Mar 16 07:00:00 UTC 2026",
        "2026-03-16 07:00 (UTC)",
        *(f"{(20528 * 24 + 7) * 3600}{zeros}" for zeros in ("", "000", "000.0", "000000", "000000000")),
    ],
    "2026-03-06T20:00:00": [
        "Fri Mar  6 20:00:00 2026",
        "Friday, 6th of March 2026 at 8pm",
        "March 6, 2026 - 8:00 PM",
        "20:00, 6 March 2026",
        f"{(datetime(2026, 3, 6) - datetime(1899, 12, 30)).days} 20:00",
        "06MAR2026:20:00:00",
        "Fr., 6. März 2026 um 20:00 Uhr",
        "vendredi 6 mars 2026 à 20h00",
        "6 de marzo de 2026, 20:00",
        "6 mrt 2026 20:00",
        "2026年3月6日 20:00",
    ],
    "2026-07-06T20:00:00": ["6 juil. 2026 20:00", "6 luglio 2026 20:00"],
}


@pytest.mark.parametrize(("cell", "moment"), [(cell, moment) for moment, cells in SPELLINGS.items() for cell in cells])
def test_dates_are_read_as_programs_print_them(cell, moment):
    log, notes = read(f"start;end;kWh\n{cell};{cell};1\n")
    assert [log.records[0].arrival.isoformat(), log.records[0].departure.isoformat()] == [moment, moment]
    assert "Left out the time zones" not in notes


def test_a_zones_name_before_the_year_is_told_of():
    assert 'time zones in "CET"' in read("start,duration,kWh\nMon Mar 16 08:00:00 CET 2026,4h,1\n")[1]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Duration (min)", "270"),
        ("duration_hours", "4,5"),
        ("durationSeconds", "16200"),
        ("durationmins", "270"),
        ("Session duration [ms]", "16200000"),
        ("Total Duration (hh:mm:ss)", "4:30:00"),
        ("Duration (hh:mm)", "04:30"),
        ("Dwell time (mm:ss)", "270:00"),
        ("Minutes parked", "270"),
        ("Duration (min)", "4.5 h"),
        *(("Duration", cell) for cell in ["4h 30m", "4h30", "4 hours and 30 minutes", "270 min", "4:30 h", "PT4H30M"]),
        *(("Duration", cell) for cell in ["P0DT4H30M0S", "PT16200S", "0 days 04:30:00", "0.04:30:00", "0:04:30:00"]),
    ],
)
def test_a_duration_stands_in_for_the_departure(header, cell):
    assert hours(lasting(header, cell)) == [4.5]
    assert "Assumed" not in read(lasting(header, cell))[1]


def test_a_workbook_may_hold_a_duration_in_any_of_its_ways():
    cells = [time(4, 30), timedelta(hours=30), (1.25, "h:mm:ss")]
    rows = [["Start", "Duration", "kWh"], *([datetime(2026, 3, 16, 8), cell, 1] for cell in cells)]
    assert hours(workbook(rows)) == [4.5, 30, 30]


def test_a_unit_is_never_guessed_in_silence():
    with pytest.raises(
        InputError, match=r'row 2, column "Duration": "240" .* no unit. Give --duration "Duration \(min'
    ):
        read(lasting("Duration", "240"))
    assert hours(lasting("Duration", "240"), duration="Duration (min)") == [4]
    with pytest.raises(InputError, match="no unit"):
        read(lasting("Minutes a day", "240"), duration="Minutes a day")
    assert hours(lasting("Duration", "4:30")) == [4.5]
    assert '"4:30" is hours and minutes' in read(lasting("Duration", "4:30"))[1]
    assert hours(lasting("Duration", "4:30"), duration="Duration (mm:ss)") == [4.5 / 60]
    assert hours(lasting("Duration", "45:00", "1:30:00")) == [0.75, 1.5]


def test_the_time_plugged_in_comes_before_the_time_spent_charging():
    assert hours(lasting("Charging time (h);Duration (h);Plugged-in time (h)", "1;2;3")) == [3]
    assert hours(lasting("Charging Time (hh:mm:ss);Total Duration (hh:mm:ss)", "1:00:00;2:00:00")) == [2]
    assert 'Took "chargeTimeHrs" for the whole stay' in read(lasting("chargeTimeHrs", "1"))[1]


def test_a_departure_comes_before_a_duration_unless_that_is_named():
    content = lasting("End;Länge (h)", "2026-03-16 09:00;5")
    assert (hours(content), hours(content, duration="länge (h)")) == ([1], [5])
    with pytest.raises(InputError, match="Give only one"):
        read(content, departure="End", duration="Länge (h)")


def test_a_column_that_could_be_the_arrival_or_the_duration_is_asked_about():
    content = "Date,Start time,Connected time,Charging time,kWh\n2026-03-16,08:00,04:00:00,01:00:00,10\n"
    with pytest.raises(InputError, match='"Connected time" could be the arrival or the duration'):
        read(content)
    (record,) = read(content, duration="Connected time")[0].records
    assert (record.arrival.hour, record.departure.hour) == (8, 12)


def test_a_duration_is_time_that_passed_while_the_clocks_changed():
    (record,) = read("start,duration,kWh\n2026-03-08 01:00,2h,1\n", time_zone="America/Denver")[0].records
    assert (record.departure.hour, record.stay) == (4, 2 * HOUR)


def test_a_cell_that_cannot_be_read_is_kept_to_be_shown():
    at = "2026-03-16 08:00"
    log, _ = read(f"start,duration,kWh\n{at},1h,1\nsoon,1h,1\n{at},P1M,x\n{at},1h,lots\n{at},,x\n{at},0s,1\n{at},2h,1")
    assert log.cells == {3: "soon", 4: "P1M", 5: "lots"}
    flaws = ["an unreadable duration", "an unreadable energy", "no duration", "a duration of less than a second"]
    assert [record.flaw for record in log.records] == ["", *flaws, ""]


def test_a_column_that_cannot_be_read_shows_a_cell():
    with pytest.raises(InputError, match=r'for the arrival .*: row 2, column "start", has "day 75"'):
        read("start,end,kWh\nday 75,day 76,1\n")
    with pytest.raises(InputError, match=r'row 2, column "Duration", has "long".*--duration'):
        read(lasting("Duration", "long"))


SESSIONS = [
    {
        "userInputs": [{"kWhRequested": 99.0, "requestedDeparture": "Wed, 01 Jul 2026 23:00:00 GMT"}],
        "connectionTime": f"Thu, 02 Jul 2026 0{hour}:00:00 GMT",
        "disconnectTime": "Thu, 02 Jul 2026 09:00:00 GMT",
        "doneChargingTime": None,
        "timezone": "America/Los_Angeles",
        "note": "é }],",
        "kWhDelivered": 7.125,
    }
    for hour in (1, 2)
]
LOCAL = [("2026-07-01T18:00:00-07:00", 8, 7.125), ("2026-07-01T19:00:00-07:00", 7, 7.125)]
DOWNLOADS = {
    "download": json.dumps({"_meta": {"start": "a", "end": "b"}, "_items": SESSIONS}, indent=2),
    "list": json.dumps(SESSIONS),
    "lines": "\n".join(map(json.dumps, SESSIONS)),
    "pasted": f"```json\n// from the site\n{json.dumps(SESSIONS)}\n```\n",
    "pages": json.dumps([{"_items": [each]} for each in SESSIONS]),
    "wrapped": json.dumps({"tags": ["a"], "data": {"sessions": SESSIONS}}),
}


def visits(log):
    return [(record.arrival.isoformat(), record.stay / HOUR, record.kilowatt_hours) for record in log.records]


@pytest.mark.parametrize("form", DOWNLOADS)
def test_json_is_read_in_the_sites_own_time(form):
    log, notes = read(DOWNLOADS[form])
    assert visits(log) == visits(read(gzip.compress(DOWNLOADS[form].encode()))[0]) == LOCAL
    assert ("America/Los_Angeles" in notes, "breaks off" in notes, "Left out" in notes) == (True, False, False)


def test_the_users_time_zone_comes_first_and_an_unknown_one_is_shown():
    content = DOWNLOADS["list"].replace("America/Los_Angeles", "Pacific Time")
    with pytest.raises(InputError, match='row 1, column "timezone": no zone is named "Pacific Time"'):
        read(content)
    assert read(content, time_zone="Asia/Tokyo")[0].records[0].arrival.hour == 1 + 9


@pytest.mark.parametrize("form", ["download", "list", "lines"])
def test_json_that_breaks_off_anywhere_gives_its_whole_records_and_a_warning(form):
    text = DOWNLOADS[form]
    first, second = (text.index("}", at) + 1 for at in (text.index("7.125"), text.rindex("7.125")))
    for length in range(first + 2, len(text)):
        log, notes = read(text[:length])
        whole = 1 + (length >= second)
        assert (visits(log), log.undated, f"breaks off after record {whole}" in notes) == (LOCAL[:whole], {}, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (DOWNLOADS["lines"].replace("null", "oops", 1), 'line 1, character .*: is not valid JSON at "oops'),
        ('{"_meta": {}, "_items": []}', "has no complete record"),
        ('{"a":' * 100_000, "nested too deeply"),
    ],
    ids=range(3),
)
def test_json_with_another_fault_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def nights(days, length=9, *, swapped):
    """From 22:00 on each day. A spreadsheet reads day/month as month/day wherever that gives a date."""

    def cell(moment):
        try:
            return datetime.strptime(f"{moment:%d/%m/%Y %H}", "%m/%d/%Y %H") if swapped else moment
        except ValueError:
            return f"{moment:%d/%m/%Y %H:%M}"

    starts = [datetime(2026, 3, 1, 22) + timedelta(days=day) for day in days]
    return "start,end,kWh\n" + "".join(f"{cell(at)},{cell(at + length * HOUR)},1\n" for at in starts), starts


@pytest.mark.parametrize(("days", "length"), [([2], 9), (range(20), 9), (range(365), 9), (range(20), 1)])
def test_swapped_days_and_months_are_told_of_and_undone(days, length):
    content, starts = nights(days, length, swapped=True)
    assert "days and months look swapped" in read(content)[1]
    assert "--swap-dates undoes" in read(content)[1]
    log, notes = read(content, swap_dates=True)
    assert [(record.arrival, record.stay) for record in log.records] == [(at, length * HOUR) for at in starts]
    assert "Warning" not in notes
    sound, _ = nights(days, length, swapped=False)
    assert "swap" not in read(sound)[1]
    assert "Leave out --swap-dates" in read(sound, swap_dates=True)[1]


def test_one_car_that_stays_a_month_is_no_sign_of_a_swap():
    for length in (1, 9):
        assert (
            "swap" not in read(nights(range(20), length, swapped=False)[0] + "2026-03-03 08:00,2026-04-03 09:00,1")[1]
        )


@pytest.mark.parametrize("name", ["boulder", "workplace"])
def test_a_real_log_does_not_look_swapped(name):
    assert "swap" not in read(public_data(f"charging/{name}.csv"))[1]


def test_unix_time_in_json_is_a_number():
    at = datetime(2026, 3, 16, 8, tzinfo=UTC)
    (record,) = read(json.dumps({"start": at.timestamp(), "duration_s": 1800, "energy_wh": 1500}))[0].records
    assert (record.arrival, record.stay, record.kilowatt_hours) == (at, HOUR / 2, 1.5)
