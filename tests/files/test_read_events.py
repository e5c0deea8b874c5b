import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hawkes_estimators.exceptions import DataWarning

RNG = np.random.default_rng(0)
TIMES, NODES = np.sort(RNG.uniform(0, 5000, 60)).round(4), RNG.choice(["NA", "café", "b"], 60)
CLEAN = pd.DataFrame({"time": TIMES, "node": NODES})
TEXT = CLEAN.to_csv(index=False)
HEADER, BODY = TEXT.split("\n", 1)
STAMPS = pd.Timestamp("2021-03-01") + pd.to_timedelta((TIMES * 10).round(), "min")


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("events.csv", data)
    return buffer.getvalue()


def rows(pattern):
    return "".join(pattern.format(t, n) + "\n" for t, n in zip(TIMES, NODES, strict=True))


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    **{name: TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{
        f.__module__: f(TEXT.encode()) for f in (gzip.compress, bz2.compress, lzma.compress, zipped)
    },
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{repr(sep): TEXT.replace(",", sep) for sep in (";", "\t", "|", "   ", ", ", " ; ")},
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands": "time,node\n" + rows('"{:,.4f}",{}'),
    "grouped by spaces": "time;node\n" + rows("{:,.4f};{}").replace(",", "\xa0").replace(".", ","),
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "title and notes": "Recording 7, day 2\nExported,2024-01-01\n\n# by hand, mostly\n" + TEXT,
    "commented header": "# " + TEXT,
    "no header": BODY,
    "repeated header and comment": TEXT.replace("b\n", f"b\n{HEADER}\n# pause\n", 1),
    "empty rows": TEXT + ",\n,\n",
    "all quoted": CLEAN.to_csv(index=False, quoting=1),
    "saved index": CLEAN.to_csv(),
    "mixed line ends": gzip.compress(TEXT.replace("b\n", "b\r").replace("A\n", "A\r\n").encode()),
    "double colons": BODY.replace(",", "::"),
    "comment sign apart": "# " + TEXT.replace(",", " "),
    "comments above no header": "% asym positive\n% 60 3\n" + BODY.replace(",", " "),
    "ruler": TEXT.replace("\n", "\n---------\n", 1),
    "node first": CLEAN[["node", "time"]].to_csv(index=False),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_each_way_of_saving_gives_the_clean_table(read, content):
    table = read(content)
    assert_allclose(table.time, TIMES, rtol=1e-15)
    assert_array_equal(table.node, NODES)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1252", "café"),
        ("cp1252", "“Süd”"),
        ("cp1251", "Москва центральная"),
        ("cp1251", "да"),
        ("gbk", "北京"),
        ("cp932", "ポンプ"),
    ],
)
def test_a_code_page_is_guessed_aloud_or_given(read, encoding, label):
    data = TEXT.replace("café", label).encode(encoding)
    with pytest.warns(DataWarning, match="encoding="):
        assert label in set(read(data).node)
    assert label in set(read(data, encoding=encoding).node)


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1251", ["да", "нет"]),
        ("gbk", ["北京", "上海"]),
        ("cp932", ["東京", "大阪"]),
        ("cp949", ["서울", "부산"]),
    ],
)
def test_short_labels_are_shown_as_read_and_the_right_code_page_is_offered(
    read, advice, encoding, labels
):
    data = f"time,node\n1,{labels[0]}\n2,{labels[1]}\n".encode(encoding)
    with pytest.warns(DataWarning) as caught:
        table = read(data)
    assert all(repr(label) in str(caught[0].message) for label in table.node)
    assert Path(caught[0].filename).name == "conftest.py"
    readings = [read(data, **option).node.tolist() for option in advice(data, "not UTF-8")]
    assert readings[0] == table.node.tolist() and labels in readings


def test_a_long_cell_in_a_code_page_is_read_and_not_shown(read):
    with pytest.warns(DataWarning, match="'café'") as caught:
        table = read(f"time,node,note\n1,café,{'a' * 300_000}\n2,b,é\n".encode("cp1252"))
    assert table.note.str.len().tolist() == [300_000, 1]
    assert len(str(caught[0].message)) < 400


def test_a_quoted_cell_may_span_lines_in_an_untidy_file(read):
    table = read(f'time,node,note\n1,a,"x\n{"y" * 3000}\n3,z"\n# pause\n2,b,5" nail\n')
    assert table.time.tolist() == [1, 2]
    assert table.note[1] == '5" nail'


def test_notes_below_the_table_are_left_out_aloud(read):
    with pytest.warns(DataWarning, match="62.*Total"):
        assert len(read(TEXT + "Total,60\n")) == 60


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%y %H:%M:%S,%f",
        "%y-%m-%d %H:%M",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %I:%M%p",
        "%a, %d %b %Y %H:%M:%S",
    ],
)
def test_dates_in_any_order_that_the_file_settles(read, pattern):
    assert_array_equal(
        read(CLEAN.assign(time=STAMPS.strftime(pattern)).to_csv(index=False)).time, STAMPS
    )


def test_zones_and_a_separate_date_column_are_kept(read):
    for suffix, zone in [("Z", "UTC"), (" UTC", "UTC"), ("+02:00", "Etc/GMT-2")]:
        text = CLEAN.assign(time=STAMPS.strftime("%Y-%m-%d %H:%M:%S") + suffix).to_csv(index=False)
        assert (read(text).time == STAMPS.tz_localize(zone)).all()
    apart = CLEAN.assign(time=STAMPS.strftime("%H:%M"), date=STAMPS.strftime("%d/%m/%Y"))
    assert_array_equal(read(apart.to_csv(index=False)).time, STAMPS)


def test_digits_and_labels_survive(read):
    table = read("time,node,trial\n1700000000000000001,1.1,01\n,,\n1700000000000000002,1.10,02\n")
    assert table.to_numpy().tolist() == [
        [1700000000000000001, "1.1", 1],
        [1700000000000000002, "1.10", 2],
    ]
    assert read("time,pair\n1,19960918_002\n2,1_000\n").pair.tolist() == ["19960918_002", "1_000"]
    assert read("time\n0,5\n1,25\n12,125\n").time.tolist() == [0.5, 1.25, 12.125]


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        (
            "time,node\n03/04/2021,a\n05/04/2021,b",
            "dayfirst=",
            {"dayfirst": True},
            pd.Timestamp("2021-04-03"),
        ),
        (
            "time,node\n03/04/2021,a\n05/04/2021,b",
            "dayfirst=",
            {"dayfirst": False},
            pd.Timestamp("2021-03-04"),
        ),
        ("time;node\n1,234;a\n5,678;b", "decimal=", {"decimal": ","}, 1.234),
        ("time;node\n1,234;a\n5,678;b", "decimal=", {"decimal": "."}, 1234),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, message, options, first):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **options).time[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no events"),
        ("time,node\n", "no events"),
        ("x" * 1_000_001, "longer than 1,000,000"),
        (gzip.compress(b"time\n" + b"1" * 30_000_000), "longer than"),
        (gzip.compress(TEXT.encode())[:-20], "damaged"),
        (TEXT.encode() + b"9000,\xff\n", "Line 62 is not valid utf-8"),
        ("time,node\n1,a\n,b\n3,a\n", "Line 3 has no time"),
        ("time,node\n1,a\n2,a\nsoon,b\n3,a\n4,a\n", "Line 4 has no readable time"),
        (TEXT + "9000,a,b\n", "Line 62 has 3 cells"),
        (TEXT.replace(".", ","), "decimal commas"),
        (TEXT.replace(",b\n", ',"b\n', 1), "quotation"),
        ("time\n13/01/2021\n01/13/2021\n", "no date with the"),
        ("time\n12:30\n12:31\n", "without a date"),
    ],
    ids=range(13),
)
def test_bad_files_get_one_line_that_names_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (TEXT.replace(",", "~"), "sep=", {"sep": "~"}),
        ("a note\n" * 400 + TEXT, "skiprows=", {"skiprows": 400}),
        (TEXT.encode("cp500"), "encoding=|binary", {"encoding": "cp500"}),
    ],
    ids=range(3),
)
def test_an_option_that_a_message_names_gives_the_clean_table(
    read, advice, content, cause, options
):
    advice(content, cause)
    assert_allclose(read(content, **options).time, TIMES, rtol=1e-15)


@pytest.mark.parametrize(
    "options",
    [
        {"time_col": 1.5},
        {"time_col": "when"},
        {"dayfirst": "yes"},
        {"date_format": 3},
        {"date_format": "%Q"},
        {"date_format": "%d %d"},
        {"encoding": "latin-99"},
        {"max_bytes": 0},
        {"sep": "ab"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(read, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(TEXT, **options)


def test_the_example_script_reads_a_pipe_and_takes_a_position():
    script = Path(__file__).parents[2] / "examples" / "fit_csv.py"
    lines = "".join(f"{n % 2},{time}\n" for n, time in enumerate(TIMES))
    command = [sys.executable, script, "-", "--time-col", "1", "--decay", "0.01"]
    result = subprocess.run(command, input=lines, capture_output=True, text=True)
    assert "of 4 pairs" in result.stdout


def test_the_example_script_ends_in_one_line_on_bad_input(tmp_path):
    (path := tmp_path / "events.csv").write_text("time,node\n03/04/2021,a\n05/04/2021,b\n")
    script = Path(__file__).parents[2] / "examples" / "fit_csv.py"
    result = subprocess.run([sys.executable, script, path], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "--dayfirst or --no-dayfirst" in result.stderr
