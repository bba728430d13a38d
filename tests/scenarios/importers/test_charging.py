from datetime import datetime, timedelta
from pathlib import Path

import pytest

from apportion.deploy import InputError, load, solve

from support import apportion, imported, public_data, simulate, workbook

STAYS = [(datetime(2018, 4, 13, 9, 0), 2, 6.0), (datetime(2018, 4, 13, 13, 30), 12, 18.0)]  # arrival, hours and kWh
CARS = [
    {"name": "car-1", "weight": 3, "max": {"power": 6.6}, "join": 0, "leave": 7200},
    {"name": "car-2", "weight": 1.5, "max": {"power": 6.6}, "join": 16200, "leave": 59400},
]


def log(header="arrival,departure,kWh", spell=str, scale=1):
    rows = [f"{spell(came)},{spell(came + timedelta(hours=hours))},{energy * scale}" for came, hours, energy in STAYS]
    return "\n".join([header, *rows, ""])


def cars(content, **options):
    return imported("charging", content, **{"capacity": 5.0} | options)[1]["agents"]


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%dT%H:%M:%S.000Z",
        "00%y-%m-%d %H:%M:%S",
        "%Y/%m/%d %H:%M:%S+00",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        '"%a, %d %b %Y %H:%M:%S GMT"',
        '"%B %d, %Y %I:%M:%S %p MDT"',
        "%d-%b-%y %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
    ],
)
def test_dates_are_read_as_logs_spell_them(style):
    assert cars(log(spell=lambda moment: moment.strftime(style)), day="2018-04-13") == CARS


@pytest.mark.parametrize(
    "content",
    [
        log("connectionTime,disconnectTime,kWhDelivered"),
        log("UTCTransactionStart,UTCTransactionStop,TotalEnergy"),
        log("Start_plugin,End_plugout,El_kWh"),
        log("Start Date,End Date,Energy (Wh)", scale=1000),
        log("Start Date,Start Time,End Date,End Time,Total kWh", lambda moment: f"{moment:%d/%m/%Y,%H:%M}"),
        log("Start Date,Start Time,End Date,End Time,kWh", lambda moment: f"{moment:%Y-%m-%dT00:00:00.000,%H:%M}"),
        log("Start Date,Start Time,End Date,End Time,kWh", lambda moment: f"{moment:%m/%d/%Y 12:00:00 AM,%H:%M}"),
        "Date,Start time,End time,kWh\n2018-04-13,09:00,11:00,6\n2018-04-13,13:30,01:30,18\n",
        log("Start Time (PDT),End Time (PDT),WhDelivered", scale=1000),
        log("created,startTime,ended,endTime,kwhTotal", lambda moment: f"{moment},{moment.hour}"),
        log(spell=lambda moment: (moment - datetime(1970, 1, 1)).total_seconds()),
        log(spell=lambda moment: (moment - datetime(1899, 12, 30)) / timedelta(days=1)),
        workbook([["A title"], ["Start", "End", "Energy"], *([at, at + timedelta(hours=h), e] for at, h, e in STAYS)]),
    ],
    ids=range(13),
)
def test_columns_are_found_by_their_usual_names(content):
    assert cars(content) == CARS


def test_dates_that_contradict_each_other_are_not_settled_by_a_vote():
    days = ["03/04/2018", "13/04/2018", "04/14/2018", "04/15/2018"]
    with pytest.raises(InputError, match=r'row 2, column "start": .* --date-order'):
        cars("start,end,kwh\n" + "".join(f"{day} 08:00,{day} 12:00,9\n" for day in days), day="2018-03-04")


def test_a_header_that_says_utc_counts_and_a_zone_that_is_not_read_is_told_of():
    late = "UTCTransactionStart,UTCTransactionStop,kWh\n2019-07-01 23:00,2019-07-02 03:00,8\n"
    assert "round 0 is 01:00:00" in imported("charging", late, capacity=5, time_zone="Europe/Amsterdam")[2]
    assert 'time zones in "EDT"' in imported("charging", log(spell="{} EDT".format), capacity=5)[2]


def test_a_cell_may_name_its_unit():
    content = log("start,end,energy")
    assert cars(content.replace(",6.0", ",6.0 kWh").replace(",18.0", ",18000Wh")) == CARS
    with pytest.raises(InputError, match=r'row 2, column "energy": "6,000" could be'):
        cars(content.replace(",6.0", ',"6,000 Wh"').replace(",18.0", ",18000 Wh"))


def test_other_columns_are_named_by_flags():
    with pytest.raises(InputError, match=r'Name one of "von", "bis", "Menge" with --arrival'):
        cars(log("von,bis,Menge"))
    assert cars(log("von,bis,Menge"), arrival="Von", departure="bis", energy="menge") == CARS


def test_a_date_with_two_readings_names_its_place_and_the_option():
    content = "start,end,kwh\n03/04/2018 09:00,03/04/2018 11:00,6\n"
    with pytest.raises(InputError, match=r'input, row 2, column "start": "03/04/2018 09:00" .* --date-order'):
        cars(content, day="2018-04-03")
    assert (
        cars(content, day="2018-04-03", date_order="dmy")
        == cars(content, day="2018-03-04", date_order="mdy")
        == CARS[:1]
    )


def test_a_time_zone_decides_the_day_and_the_length_of_a_stay():
    utc = "start,end,kwh\n2018-04-14 01:00+00,2018-04-14 03:00+00,6\n"
    assert cars(utc, day="2018-04-13", time_zone="America/Denver") == CARS[:1]
    clocks_go_forward = "start,end,kwh\n2018-03-11 01:00,2018-03-11 04:00,6\n"
    assert cars(clocks_go_forward, time_zone="America/Denver") == CARS[:1]


def test_every_unusable_row_is_counted_with_its_reason():
    at, later = "2018-04-13 10:00", "2018-04-13 11:00"
    flawed = {
        f"{at},{later},0": "1 record with an energy of 0 (row 4)",
        f"{at},{later},NA": "1 record with no figure for the energy (row 5)",
        f"{at},{at},2": "1 record with a departure that is not after the arrival (row 6)",
        f"{at},,2": "1 record with no departure (row 7)",
        f"2018-02-30 10:00,{later},2": "1 row with an unreadable arrival (row 8)",
        f"{at},{later},2,5": "1 row with more cells than the header (row 9)",
        f"2018-04-12 23:00,{later},2": "1 record of other days, of which 1 began earlier and last into this one",
    }
    _, document, notes = imported("charging", log() + "\n".join(flawed), capacity=5.0, day="2018-04-13")
    assert document["agents"] == CARS
    assert [reason for reason in flawed.values() if reason not in notes] == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"capacity": None}, "--capacity"),
        ({"capacity": float("nan")}, "--capacity must be a number above 0"),
        ({"day": "2018-04-15"}, "no record begins on 2018-04-15. Its records run from 2018-04-13"),
        ({"day": "03/04/2018"}, "--day must be a date such as 2018-04-13"),
        ({"time_zone": "../etc"}, "no zone is named"),
        ({"energy": "kwhh"}, 'Did you mean "kWh"'),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        cars(log(), **options)


def test_the_command_writes_cars_that_share_the_limit_by_weight():
    rows = "2018-04-13 09:00,2018-04-13 09:10,0.5\n2018-04-13 09:05,2018-04-13 09:15,0.25\n"
    Path("log.csv").write_text(f"start,end,kwh\n{rows}")
    said = apportion("import", "charging", "log.csv", "--capacity", 9, "--charger-power", 7, "-o", "cars.toml").stdout
    assert "Used 2 of the 2 records that begin on 2018-04-13" in said
    phases = solve(load("cars.toml"))["phases"]
    powers = [[each["power"] for each in phase["optimum"].values()] for phase in phases]
    assert powers == [[7], [pytest.approx(6), pytest.approx(3)], [7], []]


def test_a_real_citys_log():
    _, document, notes = imported("charging", public_data("charging/boulder.csv"), day="2018-05-23", capacity=20.0)
    assert (len(document["agents"]), "of the 27 records" in notes) == (24, True)


@pytest.mark.long
def test_a_real_day_at_twenty_kilowatts():
    file, document, notes = imported("charging", public_data("charging/workplace.csv"), day="2015-10-01", capacity=20.0)
    assert (len(document["agents"]), "250.69 kWh" in notes, "9 records with an energy of 0" in notes) == (
        46,
        True,
        True,
    )
    assert simulate(file).error <= 0.02
