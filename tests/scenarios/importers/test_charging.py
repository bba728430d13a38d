import json
import shlex
from datetime import datetime, time, timedelta
from pathlib import Path

import pytest

from apportion.deploy import InputError, load, solve

from support import apportion, imported, public_data, rows, simulate, workbook

STAYS = [(datetime(2018, 4, 13, 9, 0), 2, 6.0), (datetime(2018, 4, 13, 13, 30), 12, 18.0)]  # arrival, hours and kWh
CARS = [
    {"name": "car-1", "need": {"power": 6}, "max": {"power": 6.6}, "join": 0, "leave": 720},
    {"name": "car-2", "need": {"power": 18}, "max": {"power": 6.6}, "join": 1620, "leave": 5940},
]


def log(header="arrival,departure,kWh", spell=str, scale=1):
    lines = [f"{spell(came)},{spell(came + timedelta(hours=hours))},{energy * scale}" for came, hours, energy in STAYS]
    return "\n".join([header, *lines, ""])


def cars(content, **options):
    return without_records(imported("charging", content, **{"capacity": 5.0} | options)[1]["agents"])


def without_records(agents):
    return [{key: value for key, value in car.items() if key != "log_record"} for car in agents]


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
        f"2018-02-30 10:00,{later},2": '1 row with an unreadable arrival (row 8: "2018-02-30 10:00")',
        f"{at},{later},2,5": "1 row with more cells than the header (row 9)",
        f"2018-04-12 23:00,{later},2": "1 record of other days, of which 1 began earlier and last into this one",
    }
    _, document, notes = imported("charging", log() + "\n".join(flawed), capacity=5.0, day="2018-04-13")
    assert without_records(document["agents"]) == CARS
    assert [reason for reason in flawed.values() if reason not in notes] == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"capacity": None}, "--capacity"),
        ({"capacity": float("nan")}, "--capacity must be a number above 0"),
        ({"days": 0}, "--days must be from 1"),
        ({"min_power": 7.0}, "--min-power must be from 0 to the chargers' 6.6 kW"),
        ({"min_power": 6.0}, "no car could charge"),
        ({"round_seconds": 0.0}, "--round-seconds must be a number above 0"),
        ({"day": "2018-04-15"}, "no record begins on 2018-04-15. Its records run from 2018-04-13"),
        ({"day": "03/04/2018"}, "--day must be a date such as 2018-04-13"),
        ({"time_zone": "../etc"}, "no zone is named"),
        ({"energy": "kwhh"}, 'Did you mean "kWh"'),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        cars(log(), **options)


def test_the_command_writes_cars_that_stop_when_they_are_full():
    """The first car has 11 rounds to spare, and only if the second waits for it."""
    stays = "2018-04-13 09:00,2018-04-13 09:20,2.1\n2018-04-13 09:00,2018-04-13 10:00,3.5\n"
    Path("log.csv").write_text(f"start,end,kwh\n{stays}")
    said = apportion("import", "charging", "log.csv", "--capacity", 7, "--charger-power", 7, "-o", "cars.toml").stdout
    assert "Used 2 of the 2 records that begin on 2018-04-13" in said
    result = simulate("cars.toml")
    assert result.allocation[:, 0] * [1 / 3, 1] == pytest.approx([2.1, 3.5], rel=1e-9)
    assert (result.summary["converged"], result.summary["overshoot"]) == (True, 0)


def test_more_days_another_round_and_a_least_power():
    content = log() + "2018-04-15 09:00,2018-04-15 10:00,3\n2018-04-16 09:00,2018-04-16 10:00,3\n"
    agents = cars(content, day="2018-04-13", days=3, round_seconds=60.0, min_power=1.4)
    assert [(car["join"], car["leave"]) for car in agents] == [(0, 120), (270, 990), (2880, 2940)]
    assert {car["min_on"]["power"] for car in agents} == {1.4}
    assert len(cars(content, day="2018-04-14", days=2)) == 1


def site(limits, content=None, **options):
    Path("limits").write_bytes(limits if isinstance(limits, bytes) else limits.encode())
    return imported("charging", content or log(), limits=Path("limits"), **options)[1]["servers"][0]


@pytest.mark.parametrize(
    ("limits", "options"),
    [
        ("time,limit\n00:00,8\n12:00,2.5\n17:30,8\n", {}),
        ("time,kW\n17:30,8\n12:00,2.5\n", {"capacity": 3.0}),
        ("Uhrzeit;Limit (kW)\n12:00:00;2,5\n17:30:00;8\n", {}),
        ("From,To,Power (W)\n12 PM,5:30 pm,2500\n", {"capacity": 8.0}),
        ("start,end,limit\n17:30,12:00,8 kW\n12:00,17:30,2.5 kW\n", {}),
        (workbook([["Time", "Limit"], [time(12), 2.5], [time(17, 30), 8]]), {}),
    ],
    ids=range(6),
)
def test_limits_by_time_of_day_become_a_schedule(limits, options):
    server = site(limits, **options)
    assert (server["limit"], server["schedule"]) == (
        {"power": 8},
        [{"at": 1080, "power": 2.5}, {"at": 3060, "power": 8}],
    )


def test_limits_repeat_each_day_by_the_sites_clock():
    """The clocks go forward in the night, so noon comes again after 23 hours."""
    content = "start,end,kwh\n2018-03-10 11:00,2018-03-11 13:00,6\n"
    server = site("hour,limit\n12,1\n14,5\n", content, time_zone="America/Denver", round_seconds=3600.0)
    assert [(change["at"], change["power"]) for change in server["schedule"]] == [(1, 1), (3, 5), (24, 1)]


def test_a_round_in_which_the_limit_changes_has_the_lower_one():
    server = site("time,limit\n09:30,1\n11:30,5\n", round_seconds=3600.0)
    assert (server["limit"], server["schedule"]) == ({"power": 1}, [{"at": 3, "power": 5}])


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ("a,b,c\n1,2,3\n", 'needs one column "time"'),
        ("time,limit\n25:00,3\n", 'row 2, column "time": "25:00" is not a time of day'),
        ("time,limit\n08:00,lots\n", 'row 2, column "limit": .*"lots"'),
        ("time,limit\n08:00,-3\n", "0 or more"),
        ("time,limit\n08:00,3\n8:00,4\n", "rows 2 and 3 give different limits"),
        ("from,to,limit\n08:00,09:00,3\n", "no limit for 00:00"),
    ],
)
def test_a_bad_table_of_limits_is_named(limits, cause):
    with pytest.raises(InputError, match=cause):
        site(limits)


def test_the_command_undoes_swapped_dates_and_takes_a_duration():
    Path("log.csv").write_text("start,stay,kwh\n2018-05-04 09:00,120,6\n")
    flags = "--capacity", 5, "--day", "2018-04-05", "--duration", "stay (min)", "--swap-dates", "-o", "cars.toml"
    apportion("import", "charging", "log.csv", *flags)
    assert without_records(load("cars.toml").document["agents"]) == CARS[:1]


def test_a_real_citys_log():
    _, document, notes = imported("charging", public_data("charging/boulder.csv"), day="2018-05-23", capacity=20.0)
    assert (len(document["agents"]), "of the 27 records" in notes) == (24, True)


def test_the_best_delivery_on_a_real_day():
    options = {"day": "2015-10-01", "capacity": 20.0, "round_seconds": 1.0}
    file, document, notes = imported("charging", public_data("charging/workplace.csv"), **options)
    assert (len(document["agents"]), "9 records with an energy of 0" in notes) == (46, True)
    assert solve(load(file))["delivery"] == pytest.approx({"asked": 250.69, "best": 214.479}, abs=5e-4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "changes", "least"),
    [({}, {}, 0.98), ({}, {"faults.loss": 0.3}, 0.97), ({"capacity": 10.0}, {}, 0.97), ({"min_power": 1.4}, {}, 0.95)],
)
def test_safe_price_delivers_nearly_the_best_on_a_real_day(options, changes, least):
    options = {"day": "2015-10-01", "capacity": 20.0} | options
    file, _, _ = imported("charging", public_data("charging/workplace.csv"), **options)
    summary = simulate(file, changes).summary
    assert (1 - summary["error"] >= least, summary["overshoot"]) == (True, 0)


def places(header="locationId"):
    """Each record's energy is its position in the log."""
    visits = [("north", "AC"), ("south", "AC"), ("north", "DC"), ("a=b c", "AC"), ("", "AC")]
    lines = [f"2018-04-13 09:00,2018-04-13 11:00,{i},{at},{plug}" for i, (at, plug) in enumerate(visits, start=1)]
    return "\n".join([f"start,end,kwh,{header},Plug type", *lines, "2018-04-20 09:00,2018-04-20 11:00,6,west,AC"])


@pytest.mark.parametrize(
    ("where", "energies"),
    [
        (["locationId=north"], [1, 3]),
        (["location id = north ", "plug_type=AC"], [1]),
        (["locationId=north", "locationId=south"], [1, 2, 3]),
        (["locationId=a=b c"], [4]),
        (["locationId="], [5]),
        (["locationId=west"], [6]),
    ],
)
def test_where_selects_records_before_the_day_is_chosen(where, energies):
    assert [car["need"]["power"] for car in cars(places(), where=where)] == energies


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        (["north"], 'must be COLUMN=VALUE, not "north". The log has the columns "start"'),
        (["=north"], "must be COLUMN=VALUE"),
        (["location=north"], '--where: no column is named "location". Did you mean "locationId"'),
        (["locationId=North"], 'no record has "North" in "locationId". Did you mean "north"'),
        (["locationId=north", "locationId=7"], r'no record has "7" .* commonest values are "north" \(2\), "south"'),
        (["locationId=south", "Plug type=DC"], 'no record with "south" in "locationId" has "DC" in "Plug type"'),
        (["locationId=west"], "no record begins on 2018-04-13.*\n--where kept 1 of the log's 6 rows"),
    ],
)
def test_a_where_that_selects_nothing_says_what_the_log_has(where, cause):
    with pytest.raises(InputError, match=cause):
        cars(places(), where=where, day="2018-04-13")


def test_rows_that_are_not_selected_still_show_the_order_of_dates():
    content = "start,end,kwh,site\n03/04/2018 09:00,03/04/2018 11:00,6,a\n13/04/2018 09:00,13/04/2018 11:00,0,b\n"
    _, document, notes = imported("charging", content, capacity=5.0, where=["site=a"])
    assert ("2018-04-03" in document["description"], "Left out" in notes) == (True, False)


@pytest.mark.parametrize("header", ["locationId", "siteID", "Address", "Address 1", "Site name", "Station location"])
def test_several_sites_among_the_records_used_get_a_warning(header):
    notes = imported("charging", places(header), capacity=5.0, day="2018-04-13")[2]
    assert f'one site with one limit, but the column "{header}" has 3 values among them: "north" (2)' in notes
    where = shlex.split(notes.splitlines()[1].partition("add --where")[2])
    notes = imported("charging", places(header), capacity=5.0, where=where)[2]
    assert ("Warning" in notes, f'"{header}" has 1 value among them, "north"' in notes) == (False, True)


@pytest.mark.parametrize("header", ["stationId", "facilityType", "MAC Address"])
def test_a_log_with_no_column_of_sites_is_said_to_be_one_site(header):
    notes = imported("charging", places(header), capacity=5.0, day="2018-04-13")[2]
    assert "All records used are treated as one site with one limit. If the log covers several" in notes


def test_a_site_of_a_json_log_has_its_own_time_zone():
    stay = {"connectionTime": "2018-04-13T09:00Z", "disconnectTime": "2018-04-13T11:00Z", "kWhDelivered": 6}
    items = [stay | {"siteID": "0001", "timezone": "Asia/Tokyo"}] * 2 + [stay | {"siteID": "0002", "timezone": "UTC"}]
    content = json.dumps({"_items": [*items, stay | {"siteID": "0002"}]})
    assert '"siteID" has 2 values' in imported("charging", content, capacity=5.0)[2]
    assert [car["join"] for car in cars(content, where=["siteID=0002"])] == [0, 0]


def test_the_command_takes_where_several_times():
    Path("log.csv").write_text(places())
    flags = "--where", "locationId=north", "--where", "Plug type=DC", "--capacity", 5, "-o", "cars.toml"
    assert "--where kept 1 of the log's 6 rows" in apportion("import", "charging", "log.csv", *flags).stdout
    assert [car["need"]["power"] for car in load("cars.toml").document["agents"]] == [3]


@pytest.mark.parametrize(
    ("header", "ids", "records"),
    [
        ("userId", ["7", "8"], ["row 3", "row 2"]),
        ("sessionId", ["007", "NA"], ["row 3", "row 2, ID 007"]),
        ("_id", ['"a""\n[b]\x1b"', "é" * 200], [f"row 4, ID {'é' * 75}…", 'row 2, ID a"\\n[b]\\x1b']),
    ],
)
def test_each_car_names_its_row_and_its_id(header, ids, records):
    stays = [f"2018-04-13 {hour}:00,2018-04-13 12:00,6,{each}" for hour, each in zip((11, 10), ids, strict=True)]
    agents = imported("charging", "\n".join([f"start,end,kwh,{header}", *stays]), capacity=5.0)[1]["agents"]
    assert [(car["name"], car["log_record"]) for car in agents] == list(zip(("car-1", "car-2"), records, strict=True))


def test_a_car_that_went_short_can_be_found_in_the_log():
    Path("log.csv").write_text("Session ID,start,end,kwh\nS9,2018-04-13 23:30,2018-04-14 00:30,9\n")
    apportion("import", "charging", "log.csv", "--capacity", 5, "-o", "cars.toml")
    said = " ".join(apportion("run", "cars.toml", "--sim", "--out", "cars").stdout.split())
    assert "car-1 row 2, ID S9 23:30 00:30 (day 2) 9 " in said
    assert "Asked for 9 kWh" in said
    assert list(rows(Path("cars/delivery.csv"))[0].values())[-3:] == ["23:30", "00:30 (day 2)", "row 2, ID S9"]
