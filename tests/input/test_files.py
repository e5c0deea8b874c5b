"""What pandas.read_csv makes of an event file gives the same events, or names the cause."""

import io

import pandas as pd
import pytest

from hawkes_estimators._input import read_fit_table

CLEAN = "time,node\n0.5,1\n1.25,2\n3.0,1\n"


def read(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return read_fit_table(pd.read_csv(io.BytesIO(data), **options))


def assert_clean(table, schema):
    assert table.times.tolist() == [0, 0.75, 2.5]
    assert schema.nodes[table.nodes].tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("\n", ",\n"),
        "# " + CLEAN,
        ' NODE , "Time"\n1, 0.5\n2, 1.25\n1, 3.0\n',
        ",time,node\n0,0.5,1\n1,1.25,2\n2,3.0,1\n",
    ],
)
def test_harmless_variants(text):
    assert_clean(*read(text))


def test_a_byte_order_mark_read_as_latin_1():
    assert_clean(*read("\ufeffnode,time\n1,0.5\n2,1.25\n1,3\n", encoding="latin-1"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + ",\n,\n", "Dropped 2"),
        (",t,unit\n4,0.5,1\n7,1.25,2\n9,3.0,1\n", "'Unnamed: 0' of X are unused"),
    ],
)
def test_variants_with_a_warning(text, message):
    with pytest.warns(UserWarning, match=message):
        assert_clean(*read(text))


def test_an_unnamed_column_of_times_is_not_an_index():
    assert_clean(*read(CLEAN.removeprefix("time")))
    assert read(",unit\n5,1\n9,2\n")[0].times.tolist() == [0, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(",", ";"), "sep=';'"),
        (CLEAN.replace(",", ";").replace(".", ","), "sep=';', and decimal=','"),
        (CLEAN.replace(",", "\t"), r"sep='\\t'"),
        (CLEAN.replace(",", " "), r"sep=r'\\s\+'"),
        ("sep=,\n" + CLEAN, "skiprows=1"),
        ("Spikes\n" + CLEAN, "header.*skiprows"),
        ("Spikes,\nExported today,\n" + CLEAN, "header.*skiprows"),
        (CLEAN + CLEAN, "row 3.*repeated headers"),
        (CLEAN + "Total,3\n", "'Total', first at row 3.*footer"),
        (CLEAN.removeprefix("time,node\n"), "header=None"),
        ('time,node\n"0,5",1\n"1,25",2\n', "decimal=','"),
        ("time,node\n0.5,1,\n1.25,2,\n", "index_col=False"),
        ("time,node\n0.5,EU\n1.25,NA\n", "keep_default_na=False"),
        ("time,node\n0.5 s,1\n", "Remove any unit"),
        ("time,node\n#DIV/0!,1\n", "spreadsheet error"),
        ("time,node\n4 Mar 2021,1\n", "Month names"),
    ],
)
def test_variants_that_name_their_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_times_split_at_a_decimal_comma():
    with pytest.warns(UserWarning, match="decimal comma"):
        read("time\n0,5\n0,75\n1,25\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time, node\n1, a\n2, b\n", "skipinitialspace=True"),
        ("time,trial\n1,1\n2,#REF!\n", "spreadsheet errors"),
        ("time,node\n1,Z\u00fcrich\n2,Zu\u0308rich\n", "differ only"),
    ],
)
def test_labels_that_look_like_accidents(text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)
