"""Columns that only look like a part of the time, and parts that are easily overlooked."""

import numpy as np
import pandas as pd
import pytest

from hawkes_estimators.exceptions import DataWarning

RNG = np.random.default_rng(0)
STAMPS = pd.Timestamp("2021-06-14") + pd.to_timedelta(np.sort(RNG.integers(0, 864000, 400)), "s")


def table(header, pattern, **columns):
    rows = (
        t.strftime(pattern).format(**{k: v[i] for k, v in columns.items()})
        for i, t in enumerate(STAMPS)
    )
    return "\n".join([header, *rows, ""]).lstrip()


@pytest.mark.parametrize("header", ["date,zip", "Datum,Artikel", ""])
@pytest.mark.parametrize("in_order", [False, True])
def test_labels_of_six_digits_are_no_clock(read, header, in_order):
    codes = pd.Series(110001 + RNG.integers(0, 20, 400))
    codes = codes.groupby(STAMPS.date).transform(np.sort) if in_order else codes
    events = read(table(header, "%Y-%m-%d,{code}", code=codes))
    assert events.iloc[:, 0].tolist() == STAMPS.normalize().tolist()
    assert events.iloc[:, 1].tolist() == codes.tolist()


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("", "%Y-%m-%d,%H%M%S,a"),
        ("", "%m%d%Y,%H:%M:%S,a"),
        ("", "%d%m%Y,%H%M%S,a"),
        ("", "%b %d %Y %H:%M:%S a"),
        ("Datum,Stunde,Minute,Sekunde,node", "%Y-%m-%d,%H,%M,%S,a"),
        ("Jahr,Monat,Tag,Uhrzeit,node", "%Y,%m,%d,%H:%M:%S,a"),
        ("date,ampm,time,node", "%m/%d/%Y,%p,%I:%M:%S,a"),
        ("date,time,node,x", "%m/%d/%Y,%I:%M:%S,a,%p"),
        ("date,time,ampm,node", "%m/%d/%Y,%I:%M:%S,{letter},a"),
        ("time,half,node", "%m/%d/%Y %I:%M:%S,%p,a"),
        ("date,hour,min,sec,ampm,node", "%m/%d/%Y,%I,%M,%S,%p,a"),
    ],
)
def test_every_part_is_joined(read, header, pattern):
    events = read(table(header, pattern, letter=STAMPS.strftime("%p").str[0]))
    assert events.columns[1:].tolist() == ["node"]
    assert events.iloc[:, 0].tolist() == STAMPS.tolist()


def test_a_log_without_years_is_not_timed_by_its_days(read, advice):
    log = table("", "%b %d %H:%M:%S host sshd")
    for text in ("Jun 14 15:16:01 a\nJun 15 02:04:59 b\n", "time,node\nJun 14 15:16:01,a\n"):
        assert read(text, **advice(text, "unreadable")[-1]).time[0].hour == 15
    events = read(log, **advice(log, "unreadable")[0])
    assert (events.time - events.time[0]).tolist() == (STAMPS - STAMPS[0]).tolist()
    with pytest.warns(DataWarning, match="add the year"):
        read("time,node\nDec 31 23:59,a\nJan 01 00:01,b\n", date_format="%b %d %H:%M")
    assert (
        read("time,node\n2020 Dec 31 23:59,a\n2021 Jan 01 00:01,b\n").time.diff()[1].seconds == 120
    )


@pytest.mark.parametrize("row", [5, 350])
@pytest.mark.parametrize("unknown", ["9999", "2500"])
def test_one_faulty_clock_is_named(read, row, unknown):
    clocks = STAMPS.strftime("%H%M").tolist()
    clocks[row] = unknown
    with pytest.raises(ValueError, match=f"line {row + 2}"):
        read(table("date,time,node", "%Y-%m-%d,{clock},a", clock=clocks))


def test_seconds_since_midnight_are_not_taken_for_the_whole_time(read, advice):
    since_start = (STAMPS - STAMPS[0]).total_seconds().astype(int)
    text = table("date,time,node", "%Y-%m-%d,{s},a", s=(STAMPS - STAMPS.normalize()).seconds)
    assert len(read(text, **advice(text, "starts afresh")[0])) == 400
    whole = read(table("date,time,node", "%Y-%m-%d,{s},a", s=since_start))
    assert whole.time.tolist() == since_start.tolist()


def test_a_last_clock_that_is_cut_short(read):
    text = "node,date,time\na,20200915,225958\nb,20200915,230512\na,2020091{},231"
    with pytest.raises(ValueError, match=r"cut short.*line 4"):
        read(text.format(5))
    assert str(read(text.format(6)).time[2]) == "2020-09-16 00:02:31"


@pytest.mark.parametrize("n_blank", [1, 150, 350])
def test_blank_hours_never_discard_the_others(read, n_blank):
    clocks = [","] * n_blank + STAMPS[n_blank:].strftime("%H,%M").tolist()
    with pytest.raises(ValueError, match=r"(?i)line 2\b"):
        read(table("year,month,day,hour,minute,node", "%Y,%m,%d,{clock},a", clock=clocks))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [("year,doy,hour,minute,second,node", "%Y,%j,%H,%M,%S,a"), ("", "%d%m%y,%H:%M:%S,a")],
)
def test_dates_that_may_need_an_option(read, advice, header, pattern):
    text = table(header, pattern)
    options = advice(text, "date_format")[0] if header else {"dayfirst": True}
    assert read(text, **options).time.tolist() == STAMPS.tolist()


def test_digits_down_to_the_hour(read):
    assert read(table("time,node", "%Y%m%d%H,a")).time.tolist() == STAMPS.floor("h").tolist()


def test_early_years(read):
    events = read("year,month,day,node\n79,8,24,a\n856,12,22,b\n2011,3,11,a\n")
    assert events.time.dt.year.tolist() == [79, 856, 2011]
