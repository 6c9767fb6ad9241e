"""Spellings of time, zones and clock changes."""

import pytest

from fluewatch import FluewatchError


def table(*times, header="Time"):
    return f"{header};o2_pct\n" + "".join(f"{time};{n}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T13:30:00Z",
        "2024-01-31 13:30",
        "2024-01-31T14:30:00.000000000+01:00",
        "2024-01-31 08:30:00 -0500",
        "2024-01-31 14:30:00+01",
        "2024-01-31T05:30:00-08:00 Los_Angeles",
        "2024-01-31T14:30+01:00[Europe/Berlin]",
        "2024-01-31 14:30:00 +0100 CET",
        "2024-01-31 14:30 MEZ",
        "2024-01-31 13.30.00",
        "2024-01-31-13:30:00",
        "2024/1/31 13:30",
        "31.01.2024, 13:30 Uhr",
        "31.01.24 13:30:00,0",
        "31/01/2024 13:30",
        "1/31/2024 1:30:00 PM",
        "1/31/24 1:30 p.m.",
        "31-Jan-24 1:30:00 PM UTC",
        "31. Januar 2024 13:30",
        "January 31st, 2024 at 1:30 pm",
        "Wed, 31 Jan 2024 13:30:00 GMT",
        "Wed Jan 31 13:30:00 2024",
        "13:30:00 31.01.2024",
        "31JAN2024:13:30:00",
        "31JAN24:13:30",
        "31/Jan/2024:14:30:00 +0100",
        "20240131T133000Z",
        "20240131133000",
        "1706707800",
        "1706707800.0",
        "1706707800000",
        "1706707800000000000",
        "45322.5625",
        "45322,5625",
    ],
)
def test_spellings(read, cell):
    assert read(table(cell)).times == ["2024-01-31T13:30:00Z"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Datum;Uhrzeit", "31.01.2024;13:00:00"),
        ("Time;Date", "1:00 PM;1/31/2024"),
        ("Date;Time", "2024-01-31 00:00:00;13:00"),
        ("Date;Time", "45322;0,541666667"),
        ("Date;Time", "20240131;130000"),
        ("Date;Time", "2024-01-31;1899-12-30 13:00:00"),
        ("Date;Time", "1/31/2024 0:00:00;12/30/1899 1:00:00 PM"),
        ("Date;Time", "2024-01-31;1900-01-01T13:00:00"),
        ("Date;Time", "2024-01-31;1970-01-01 13:00:00"),
        ("Date;Time", "1/31/24;12/30/99 13:00"),
        ("Date;Hour", "2024-01-31;13"),
        ("Date;Hour Ending", "2024-01-31;13"),
        ("Date;HE", "2024-01-31;HE13"),
        ("Date;Hour Ending (EST)", "2024-01-31;800"),
        ("Year;Month;Day;Hour", "2024;1;31;13"),
        ("Year;Month;Day;Time", "2024;1;31;13:00"),
        ("Year;Month;Day;Time", "2024;1;31;1300"),
        ("Year;Month;Day;Hr", "24;1;31;13"),
        ("Date;Hour;Min;Max", "2024-01-31;13;1;4"),
        ("Time (s);Timestamp", "0;2024-01-31 13:00"),
        ("Local time;Time (UTC)", "2024-01-31 14:00;2024-01-31 13:00"),
        ("Date Time, GMT-07:00", "2024-01-31 06:00"),
    ],
)
def test_time_columns(read, header, cells):
    assert read(table(cells, header=header)).times == ["2024-01-31T13:00:00Z"]


@pytest.mark.parametrize(
    ("header", "cells", "clocks"),
    [
        ("Date;Hour;Minute", ["13;0", "13;15"], ["13:00:00", "13:15:00"]),
        ("Date;Hour;Min;Sec", ["13;0;5", ";1;0", "13;;0"], ["13:00:05"]),
        ("Date;Time", ["0000", "0001", "0002"], ["00:00:00", "00:01:00", "00:02:00"]),
        ("Date;Time", ["1", "1500", "93000"], ["00:00:01", "00:15:00", "09:30:00"]),
        ("Date;Time", ["0.30", "1.00", "1.30"], ["00:30:00", "01:00:00", "01:30:00"]),
        ("Date;Time", ["0", "0.25", "0.5"], ["00:00:00", "06:00:00", "12:00:00"]),
        ("Date;Time", ["30.12.1899", "30.12.1899 00:15"], ["00:00:00", "00:15:00"]),
    ],
)
def test_a_clock_of_numbers_is_read_one_way_throughout(read, header, cells, clocks):
    text = table(*(f"2024-01-31;{cell}" for cell in cells), header=header)
    assert read(text).times == [f"2024-01-31T{clock}Z" for clock in clocks]


@pytest.mark.parametrize("numbers", [(0, 1, 2), (1140, 1200, 1260), (0.25, 0.75, 1.25)])
def test_numbers_that_may_be_hours_or_seconds_are_refused(read, numbers):
    with pytest.raises(FluewatchError, match="times are unreadable"):
        read(table(*(f"2024-01-31;{number}" for number in numbers), header="Date;Time"))


@pytest.mark.parametrize(
    "cell", ["31JAN2021:10:15:00", "31Jan2021:10:15", "31-JAN-2021:10:15:00.0"]
)
def test_the_end_of_a_year_is_not_taken_for_the_hour(read, cell):
    assert read(table(cell)).times == ["2021-01-31T10:15:00Z"]


def test_a_spreadsheets_end_of_the_day_follows_its_last_hour(read):
    cells = ["1899-12-30 22:00:00", "1899-12-30 23:00:00", "1899-12-31 00:00:00"]
    text = table(*(f"2024-01-31;{cell}" for cell in cells), header="Date;Time")
    assert read(text).times[1:] == ["2024-01-31T23:00:00Z", "2024-02-01T00:00:00Z"]


def test_a_clock_that_was_not_yet_set_costs_only_its_rows(read):
    text = table("1970-01-01 00:01", "1970-01-01 00:02", "2024-01-31 13:00")
    assert read(text).times == ["2024-01-31T13:00:00Z"]


@pytest.mark.parametrize(
    ("day", "hours", "first_utc"),
    [("2021-03-14", "1 2 4 5", 7), ("2021-03-14", "1 3 4 5", 7), ("2021-11-07", "1 2 2* 3", 6)],
)
def test_hours_named_by_their_end_run_on_through_a_clock_change(read, day, hours, first_utc):
    text = table(*(f"{day};{hour}" for hour in hours.split()), header="Date;Hour Ending")
    found = read(text, timezone="America/Chicago").times
    assert found == [f"{day}T{first_utc + n:02}:00:00Z" for n in range(4)]


def test_a_day_of_25_numbered_hours_is_refused(read):
    with pytest.raises(FluewatchError, match="counts to 25"):
        read(table(*(f"2021-11-07;{hour}" for hour in range(1, 26)), header="Date;Hour"))


def test_midnight_noon_and_fractions(read):
    cells = ["1/31/2024 12:00 AM", "1/31/2024 12:00:00.25 PM", "1/31/2024 24:00", "2/2/2024"]
    assert read(table(*cells)).times == [
        "2024-01-31T00:00:00Z",
        "2024-01-31T12:00:00.250Z",
        "2024-02-01T00:00:00Z",
        "2024-02-02T00:00:00Z",
    ]


def test_day_and_month_are_never_guessed(read):
    text = table("01/02/2024 10:00", "01/03/2024 10:00")
    with pytest.raises(FluewatchError, match=r"'01/02/2024' in 'Time'.*--date-order dmy"):
        read(text)
    assert read(text, date_order="dmy").times[0] == "2024-02-01T10:00:00Z"
    assert read(text, date_order="mdy").times[0] == "2024-01-02T10:00:00Z"
    assert read(text.replace("Time", "Time (dd/mm/yyyy)")).times[0] == "2024-02-01T10:00:00Z"
    assert read(text.replace("/", ".")).times[0] == "2024-02-01T10:00:00Z"


def test_a_late_date_settles_the_order(read):
    early = [f"01/02/2024 {n // 3600}:{n // 60 % 60:02}:{n % 60:02}" for n in range(9000)]
    assert read(table(*early, "01/13/2024 0:00")).times[0] == "2024-01-02T00:00:00Z"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2024 10:00", "01/14/2024 10:00"], "'01/14/2024' is not in the order dmy"),
        (["24/01/30 10:00", "24/01/31 10:00"], "--date-order ymd"),
        (["2024-01-31 10:00 CST"], "--timezone"),
        (["10:00", "10:01"], "--start"),
        (["0", "10"], "--start"),
        (["morning"], "'morning' in 'Time' is not a time"),
        (["2024-01-31 10:00"] * 400 + ["?"] * 500, "unreadable, as on line 402"),
    ],
)
def test_refusals(read, cells, message):
    with pytest.raises(FluewatchError, match=message):
        read(table(*cells))


def test_times_without_a_date(read):
    wanted = ["2024-01-31T22:59:00Z", "2024-01-31T23:01:00Z"]
    assert read(table("23:59", "00:01"), start="2024-01-31", timezone="Berlin").times == wanted
    assert read(table("0", "2", header="Time (min)"), start="2024-01-31T22:59Z").times == wanted


def test_the_zone_is_for_times_that_state_none(read):
    text = table("2024-01-31 12:00", "2024-07-31 12:00", "2024-08-01 12:00Z")
    assert "taken as UTC" in read(text).notes
    assert read(text, timezone="america/new york").times == [
        "2024-01-31T17:00:00Z",
        "2024-07-31T16:00:00Z",
        "2024-08-01T12:00:00Z",
    ]
    assert read(text, timezone="+05:30").times[0] == "2024-01-31T06:30:00Z"


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("step_min", [10, 30, 60])
def test_the_hour_that_repeats_is_kept_twice(read, step_min, backwards):
    # Berlin's clocks went back from 03:00 to 02:00 at 01:00 UTC on 27 October 2024.
    minutes = range(-120, 240, step_min)
    walls = [minute + (120 if minute < 60 else 60) for minute in minutes]
    rows = [f"2024-10-27 {wall // 60}:{wall % 60:02};{n}\n" for n, wall in enumerate(walls)]
    result = read("time;co_ppm\n" + "".join(rows[:: -1 if backwards else 1]), timezone="Berlin")
    assert [(r.time_ms, r.values["co_ppm"]) for r in result.readings] == [
        (1_729_987_200_000 + minute * 60_000, n) for n, minute in enumerate(minutes)
    ]


def test_each_boiler_passes_the_repeated_hour_on_its_own(read):
    rows = [f"2024-10-27 {hour}:00;{boiler};4\n" for hour in (1, 2, 2, 3) for boiler in "ab"]
    result = read("time;boiler;O2\n" + "".join(rows), timezone="Europe/Berlin")
    assert [time[11:13] for time in result.times] == [
        "23",
        "23",
        "00",
        "00",
        "01",
        "01",
        "02",
        "02",
    ]


def test_the_hour_that_does_not_exist_is_skipped(read):
    result = read(table(*(f"2024-03-31 0{hour}:30" for hour in (1, 2, 3))), timezone="Berlin")
    assert result.times == ["2024-03-31T00:30:00Z", "2024-03-31T01:30:00Z"]
    assert result.skipped == {"time that the clock change skips": [3]}
