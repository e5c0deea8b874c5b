"""Which columns hold the time, and how they are read."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes_estimators import read_events
from hawkes_estimators._input import read_fit_table

RNG = np.random.default_rng(0)
SECONDS = np.sort(RNG.choice(40 * 86400, 50, replace=False))
STAMPS = pd.Timestamp("2017-06-09") + pd.to_timedelta(SECONDS, "s")
UNIX = 1_496_966_400 + SECONDS
FIELDS = pd.DataFrame(
    {
        "row": np.arange(1, 51),
        "order": 16_000_000 + np.cumsum(RNG.integers(1, 30, 50)),
        "user": RNG.integers(1, 2000, 50),
        "node": RNG.integers(1, 5, 50),
        "size": RNG.uniform(1, 5, 50).round(2),
        "unix": UNIX,
        "mixed": RNG.permutation(UNIX),
        "real": SECONDS / 8,
        "jumbled": RNG.permutation(SECONDS / 8),
        "clock": STAMPS.strftime("%H%M%S").astype(int),
    }
)


def table(header, pattern):
    rows = zip(STAMPS, FIELDS.to_dict("records"), strict=True)
    return header + "\n" + "".join(t.strftime(pattern).format(**row) + "\n" for t, row in rows)


@pytest.mark.parametrize(
    ("header", "pattern", "name"),
    [
        ("Date,Time,node", "%y%m%d,%H%M%S,a", "Time"),
        ("Date,Time,node", "%d%m%Y,{clock},a", "Time"),
        ("<DATE>;<TIME>;<LAST>", "%Y%m%d;%H%M%S000;{size}", "<TIME>"),
        ("#YYY/MM/DD HH:mm:SS.ss ET MAG", "%Y/%m/%d %H:%M:%S.00 eq {size}", "time"),
        ("kind,jour,h", "a,%d.%m.%Y,%H.%M.%S", "time"),
        ("a;b;c", "%I:%M:%S %p;x;%m/%d/%Y 12:00:00 AM", "time"),
        ("time node", "%Y-%m-%d %H:%M:%S a", "time"),
        ("", "%m/%d/%Y %I:%M:%S %p a", "time"),
        ("", "%y%m%d %H%M%S {user} INFO", "time"),
        ("end_date,end_time,start_date,start_time", "2018-01-01,10:00,%Y-%m-%d,%H:%M:%S", "time"),
        ("id,year,month,day,hour,minute,second", "{order},%Y,%m,%d,%H,%M,%S.00", "time"),
        ("N;Yr;Mo;Dy;Hr;Mn;Sec;M", "{row};%y;%b;%d;%H;%M;%S,0;{size}", "time"),
        ("year,month,day,time", "%Y,%m,%d,%H:%M:%S", "time"),
        ("date,hour,min,sec,ms", "%d/%m/%Y,%H,%M,%S,0", "time"),
        ("", "%Y %m %d %H %M %S.000 {order} {size}", "time"),
        ("year,month,day,stamp", "%Y,%m,%d,%Y-%m-%d %H:%M:%S", "stamp"),
        ("id,started_at,ended_at", "{order},%Y-%m-%d %H:%M:%S,2018-01-01 10:00", "started_at"),
        ("LineId,Time", "{row},%a %b %d %H:%M:%S %Y", "Time"),
        ("code,x", "{order},%Y%m%d%H%M%S", "x"),
        ("x,y", "a,[%d/%b/%Y:%H:%M:%S]", "y"),
    ],
)
@pytest.mark.filterwarnings("ignore:Column.* are unused")
def test_dates_and_clocks_become_one_column_that_fit_finds(read, header, pattern, name):
    events = read(table(header, pattern))
    assert events[name].tolist() == STAMPS.tolist()
    events["node"] = 0
    assert read_fit_table(events)[0].times.tolist() == (SECONDS - SECONDS[0]).tolist()


@pytest.mark.parametrize(
    ("header", "pattern", "name", "field"),
    [
        ("", "{row}\t{unix}\t{node}", "time", "unix"),
        ("", "{order},{unix},{node}", "time", "unix"),
        ("", "{row},{real},{node}", "time", "real"),
        ("", "{user}\t{node}\t{mixed}", "time", "mixed"),
        ("", "{real},{node},{order},{user}", "time", "real"),
        ("", "{jumbled},{node}", "time", "jumbled"),
        ("", "a,{jumbled}", "time", "jumbled"),
        ("alarm,start_timestamp,end_timestamp", "{node},{unix},{mixed}", "start_timestamp", "unix"),
        ("Unit,Time (s)", '{node},"{jumbled}"', "Time (s)", "jumbled"),
        ("response_time,onset", "{size},{real}", "onset", "real"),
        ("latency,type", "{real},{node}", "latency", "real"),
        ("date,time", "%Y-%m-%d,{real}", "time", "real"),
    ],
)
def test_numbers_are_the_time_on_evidence(read, header, pattern, name, field):
    events = read(table(header, pattern))
    assert events[name].tolist() == FIELDS[field].tolist()


@pytest.mark.filterwarnings("ignore:Line.* hold no time")
def test_no_other_line_is_taken_for_the_header(read):
    head, body = (
        "year,month,day,hour,minute,second,mag\n",
        table("", "%Y,%m,%d,%H,%M,%S.0e0,{size}"),
    )
    for text in (head + "-,-,-,-,-,s,-" + body, head + body + "Total,1,2,3,4,5,6"):
        assert read(text).time.tolist() == STAMPS.tolist()
    with pytest.raises(ValueError, match="line 2"):
        read(head + "2017,6,1,0,0,n/a,2.5" + body)
    assert len(read("n/a,1496966400,2" + table("", "{row},{unix},{node}"))) == 51
    for head in ("", "x,y,z\n"):
        assert len(read(head + "0.5,NA,2" + table("", "{real},{node},{node}"))) == 51


def test_a_row_number_is_neither_time_nor_node(read):
    events = read("1\t910930020\t138\n2\t911459940\t138\n3\t911459940\t7\n")
    assert events.time.tolist() == [910930020, 911459940, 911459940]
    assert events.node.tolist() == [138, 138, 7]


def test_seconds_since_midnight_are_no_clock_even_if_the_first_could_be(read):
    seconds = 34200 + np.arange(2000) // 10
    text = "date,time\n" + "".join(f"2021-03-04,{each}\n" for each in seconds)
    assert read(text).time.tolist() == seconds.tolist()


@pytest.mark.parametrize(
    ("header", "pattern", "cause", "right"),
    [
        ("", "{order},{jumbled},{node}", "Nothing settles", 1),
        ("", "{row},{jumbled},{node}", "Nothing settles", 1),
        ("", "{node},{user},{jumbled}", "Nothing settles", 2),
        ("id,sent_at,seen_at", "{row},{unix},{jumbled}", "Several columns may", "seen_at"),
        ("time,time", "{unix},{jumbled}", "Several columns are called", 1),
        ("user,depth,price", "{user},{size},{jumbled}", "No column is named", "price"),
    ],
)
def test_without_evidence_each_candidate_is_offered(read, advice, header, pattern, cause, right):
    text = table(header, pattern)
    options = advice(text, cause)
    assert len(options) > 1 and {"time_col": right} in options
    assert all(len(read(text, **option)) == 50 for option in options)
    events = read(text, time_col=right)
    assert (events.iloc[:, -1] if header else events.time).tolist() == FIELDS.jumbled.tolist()


@pytest.mark.parametrize(
    ("text", "firsts"),
    [
        ("time\n17/06/09\n17/06/09\n", ["2009-06-17", "2017-06-09"]),
        ("Date,Time\n17/06/09,20:10\n17/06/09,20:11\n", ["2009-06-17 20:10", "2017-06-09 20:10"]),
        ("time\n17-06-09 20:10:40\n", ["2009-06-17 20:10:40", "2017-06-09 20:10:40"]),
        ("time\n01/12/19\n01/01/20\n01/02/21\n", ["2019-12-01", "2019-01-12", "2001-12-19"]),
        ("date\n200111\n200112\n", ["2001-11-01", "2020-01-11"]),
        ("time\n12:30:01.5\n12:31:00.25\n", ["1900-01-01 12:30:01.5"]),
        ("time\n1:30 PM\n2:30 PM\n", ["1900-01-01 13:30"]),
        ("Month,Day,Time\nJun,9,14:30\nJul,1,09:00\n", ["1900-06-09 14:30"]),
    ],
)
def test_each_reading_of_an_ambiguous_date_is_offered(read, advice, text, firsts):
    options = advice(text, "ambiguous|without a date|unreadable")
    assert [read(text, **option).iloc[0, 0] for option in options] == list(
        map(pd.Timestamp, firsts)
    )


def test_digits_across_midnight_are_two_seconds_apart(read, advice):
    text = "Date,Time,node\n081109,235959,a\n081110,000001,b\n"
    options = advice(text, "ambiguous")[-1:]
    for option in [*options, {"date_format": "%y%m%d %H%M%S"}, {"date_format": "%y%m%d%H%M%S"}]:
        for content in (text, text.replace("\n0", "\n").replace("00000", "")):
            times = read(content, **option).Time
            assert times.tolist() == [
                dt.datetime(2008, 11, 9, 23, 59, 59),
                dt.datetime(2008, 11, 10, 0, 0, 1),
            ]


@pytest.mark.parametrize(
    ("text", "date_format", "first"),
    [
        ("time\n010321\n020321", "%d%m%y", "2021-03-01"),
        ("time\n10321\n120321", "%d%m%y", "2021-03-01"),
        ("time\n010203\n110203", "%H%M%S", "1900-01-01 01:02:03"),
        ("x\n2021.060\n2021.100", "%Y.%j", "2021-03-01"),
        ("date,time\n2021-03-04,23:59:60", "%Y-%m-%d %H:%M:%S", "2021-03-05"),
        ("date,time\n2021-03-04,00:30+02:00", "%H:%M%z", "2021-03-03 22:30Z"),
        (
            "time\n2021-03-04 10:00 UTC\n2021-03-04 10:00 CET",
            "%Y-%m-%d %H:%M %Z",
            "2021-03-04 10:00Z",
        ),
        ("time\n2021-03-04T10:00+01:00\n2021-07-04T10:00+02:00", "ISO8601", "2021-03-04 09:00Z"),
        ("year,month,day,hour,minute,second\n1999,12,31,23,59,60.00", None, "2000-01-01"),
        ("date,time\n44259,10:00", None, "2021-03-04 10:00"),
        ("date,time,ms\n2021-03-04,10:00:00,7", None, "2021-03-04 10:00:00.007"),
        ("time\n1755-11-01 09:40", None, "1755-11-01 09:40"),
        ("time\n2021-03-04T24:00", None, "2021-03-05"),
        ("time\n2021-03-04T10:00:00.123456789", None, "2021-03-04T10:00:00.123456789"),
    ],
)
def test_particular_times(read, text, date_format, first):
    assert read(text, date_format=date_format).iloc[0, 0] == pd.Timestamp(first)


@pytest.mark.parametrize("date_format", [None, "ISO8601", "%Y-%m-%dT%H:%M:%S"])
@pytest.mark.parametrize(
    "last",
    [
        "now,a\n",
        "today,a\n",
        "2016-1\n",
        "2017-08-1\n",
        "2017-08-15T10:2\n",
        "2017-08-15T10:20",
        "2017-08-15",
        "2017-02-30T10:20:30,a\n",
        "2017-08-15T10:20:30Z,a\n",
    ],
)
def test_a_last_line_that_is_no_whole_time_is_named(read, last, date_format):
    text = table("time,node", "%Y-%m-%dT%H:%M:%S,a")
    with pytest.raises(ValueError, match=r"[Ll]ine 52"):
        read(text + last, date_format=date_format)
    assert len(read(text.strip(), date_format=date_format)) == 50


@pytest.mark.parametrize("cell", ["now", "2016-1", "2017-06-10T10:20:30", "2017-06-10T10:2"])
def test_one_bad_cell_is_found_among_many_iso_times(read, cell):
    rows = table("", "a,%Y-%m-%dT%H:%M:%SZ,2018-01-01T10:00:00Z") * 10
    assert read(f"node,time,updated{rows}").time.iloc[-1] == STAMPS[-1].tz_localize("UTC")
    with pytest.raises(ValueError, match=r"[Ll]ine 511"):
        read(f"node,time,updated{rows}a,{cell},2018-01-01T10:00:00Z{rows}")


def test_a_unix_time_that_is_cut_is_named(read):
    with pytest.raises(ValueError, match="cut short, first on line 51"):
        read(table("node,time", "a,{unix}")[:-2])


@given(
    st.lists(st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1)), max_size=20),
    st.sampled_from(
        [
            "{0.day}/{0.month}/{0.year} {0.hour}:{0:%M:%S.%f}",
            "{0:%m-%d-%Y %I:%M:%S.%f %p}",
            "{0:%A %d %B %Y at %H:%M:%S.%f}",
            "{0:%Y%m%dT%H%M%S.%f}",
            "{0:%d.%m.%Y};{0:%H:%M:%S,%f}",
            "{0.year};{0.month};{0.day};{0.hour};{0.minute};{0.second}.{0:%f}",
        ]
    ),
)
def test_any_datetimes_come_back(stamps, pattern):
    stamps = [dt.datetime(2021, 3, 25, 13), *stamps]  # which settles the order
    text = "".join(f"{pattern.format(stamp)};a\n" for stamp in stamps)
    if ";{0.hour}" in pattern:
        text = "year;month;day;hour;minute;second;node\n" + text
    assert read_events(io.StringIO(text)).time.tolist() == stamps


def test_many_distinct_times_with_offsets(read):
    stamps = pd.date_range("2021-03-20", periods=6000, freq="7min", tz="Europe/Paris")
    text = "time\n" + "\n".join(stamps.strftime("%d/%m/%Y %H:%M%z"))
    assert (read(text).time == stamps).all()
    with pytest.raises(ValueError, match="line 6002"):
        read(text + "\n31/04/2021 10:00+0200")


def test_the_public_files_read_as_pandas_reads_them(data_folder):
    for path in data_folder.glob("*/*.csv*"):
        if path.name == "truth.csv":
            with pytest.raises(ValueError, match="No column is named as a time"):
                read_events(path)
            continue
        events, plain = read_events(path), pd.read_csv(path)
        if "time" in plain and plain.time.dtype.kind == "O":
            plain["time"] = pd.to_datetime(plain.time)
        pd.testing.assert_frame_equal(events, plain)
