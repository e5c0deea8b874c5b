"""Pipes, open files, compression, and formats other than delimited text."""

import bz2
import gzip
import io
import lzma
import os
import pickle
import sys
import tarfile
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from hawkes_estimators import read_events
from hawkes_estimators._files import unpack

from .test_read_events import CLEAN, TEXT, zipped

DATA = TEXT.encode()
PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        (member := tarfile.TarInfo("events.csv")).size = len(DATA)
        archive.addfile(member, io.BytesIO(DATA))


def zip_with(place, value):
    """A zip archive with one byte of its directory entry changed."""
    data = bytearray(zipped(DATA))
    data[data.index(b"PK\x01\x02") + place] = value
    return bytes(data)


class Trickle(io.RawIOBase):
    """Cannot seek, and gives a few bytes at a time."""

    def __init__(self, data):
        self.rest = io.BytesIO(data)

    def readinto(self, buffer):
        return self.rest.readinto(memoryview(buffer)[:3])


@pytest.mark.parametrize(
    "file",
    [
        io.StringIO(TEXT),
        io.StringIO("\ufeff" + TEXT.replace("\n", "\r\n"), newline=""),
        io.BytesIO(DATA),
        io.TextIOWrapper(io.BytesIO(TEXT.encode("cp1252")), "cp1252"),
        gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(DATA))),
        Trickle(TEXT.encode("utf-16")),
        Trickle(zipped(gzip.compress(DATA))),
        Trickle(CLEAN.to_parquet()),
    ],
)
def test_an_open_file_is_read_and_left_open(file):
    assert_frame_equal(read_events(file), CLEAN)
    assert not file.closed


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_gives_all_its_rows(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    text = "time,node\n" + "".join(f"{n}.5,a\n" for n in range(300_000))
    (writer := threading.Thread(target=pipe.write_text, args=(text,))).start()
    assert (read_events(pipe).time == np.arange(300_000) + 0.5).all()
    writer.join()


def test_an_open_file_that_cannot_decode_is_to_be_opened_as_bytes(tmp_path):
    (path := tmp_path / "events").write_bytes(DATA)
    with open(path, encoding="ascii") as file, pytest.raises(ValueError, match="mode 'rb'"):
        read_events(file)
    with open(path, "rb") as file:
        assert_frame_equal(read_events(file), CLEAN)


def test_lone_carriage_returns_end_lines(read):
    assert read(gzip.compress(b"time\r\n15\r25\r35\r\n")).time.tolist() == [15, 25, 35]


def test_flat_json_lines(read):
    assert_frame_equal(read(CLEAN.to_json(orient="records", lines=True)), CLEAN)
    lines = '{"id": 7, "at": "13/04/2021 10:00"}\n\n{"at": "14/04/2021 10:30", "id": 7, "x": null}'
    assert read(gzip.compress(lines.encode()))["at"].diff()[1] == pd.Timedelta("24.5h")
    assert read('{"time": 1700000000000000001}').time[0] == 1700000000000000001


def test_parquet_keeps_its_types_and_joins_dates_to_clocks(read):
    stamps = pd.to_datetime(["2021-03-27 23:00", "2021-03-28 23:00"])
    zoned = pd.DataFrame({"when": stamps.tz_localize("Europe/Paris"), "node": ["1.10", "1.1"]})
    zoned["key"] = [b"\xff", b"\0"]
    assert_frame_equal(read(zoned.to_parquet()), zoned)
    assert_frame_equal(read(zoned.set_index("when").to_parquet()), zoned)
    for day in (stamps.date, stamps.normalize()):
        assert (read(pd.DataFrame({"a": day, "b": stamps.time}).to_parquet()).time == stamps).all()


def test_parquet_names_its_extra(read, monkeypatch):
    data = CLEAN.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="parquet extra"):
        read(data)


NAMED = {  # the content, its name in the message, and what the message advises
    "npy": (saved(lambda to: np.save(to, np.eye(3))), "NumPy.*numpy.load", np.load),
    "npz": (saved(lambda to: np.savez(to, np.eye(3), np.eye(2))), "NumPy.*numpy.load", np.load),
    "feather": (saved(CLEAN.to_feather), "Feather.*read_feather", pd.read_feather),
    "pickle": (pickle.dumps(CLEAN), "pickle.*read_pickle", pd.read_pickle),
    "json": (CLEAN.to_json(orient="records").encode(), "JSON document.*read_json", pd.read_json),
    "nested": (
        b'{"time": 1}\n{"time": [2, 3]}\n',
        "nested JSON: on line 2, 'time'.*lines=True",
        lambda file: pd.read_json(file, lines=True).explode("time"),
    ),
    "lists": (
        b'[1, "a"]\n[2, "b"]\n',
        "JSON, but line 1.*lines=True",
        lambda file: pd.read_json(file, lines=True),
    ),
    "tar.gz": (
        saved(tarred),
        "tar archive. Unpack",
        lambda file: read_events(tarfile.open(fileobj=file).extractfile("events.csv")),  # noqa: SIM115
    ),
}


@pytest.mark.parametrize(("content", "message", "load"), NAMED.values(), ids=NAMED)
def test_other_formats_are_named_with_what_loads_them(read, content, message, load):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert len(load(io.BytesIO(content))) > 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zip_with(8, 1), "encrypted"),
        (zip_with(10, 9), "method that is not read"),
        (CLEAN.to_parquet()[:-30], "Parquet file is damaged"),
        (np.random.default_rng(0).random(500).tobytes(), "binary"),
        (np.arange(500).tobytes(), "binary"),
        (b'// log\n{"time": 1}', "line 1 is no whole JSON"),
        (b'{"time": 1}\n{"time": 2', "line 2 is no whole JSON"),
        (b'{"time": 1}\n\n{"node": 2}', "no time, first on line 3"),
        (saved(lambda to: zipfile.ZipFile(to, "w").close()), "holds 0 files"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("pack", PACKERS)
@given(place=st.floats(0.05, 0.9), cut=st.booleans())
def test_damage_is_named_or_harmless(pack, place, cut):
    data = bytearray(pack(DATA))
    place = int(place * len(data))
    data[place] ^= 0x55
    try:
        assert_frame_equal(read_events(io.BytesIO(data[:place] if cut else data)), CLEAN)
    except ValueError as error:
        assert any(word in str(error) for word in ("damaged", "archive"))


@pytest.mark.parametrize("pack", [*PACKERS, lambda _: CLEAN.to_parquet()])
def test_the_limit_on_the_unpacked_size_can_be_raised(read, advice, pack):
    (option,) = advice(pack(DATA), "limit of 500 bytes", max_bytes=500)
    assert_frame_equal(read(pack(DATA), **option), CLEAN)


def test_a_plain_file_has_no_limit_and_a_large_packed_one_is_whole(read, monkeypatch):
    assert_frame_equal(read(DATA, max_bytes=1), CLEAN)
    monkeypatch.setattr(unpack, "_MOST_HELD", 10)
    assert_frame_equal(read(gzip.compress(DATA)), CLEAN)


def test_an_endless_stream_stops_at_the_limit():
    class Endless:
        def read(self, size):
            return b"\n" * size

    with pytest.raises(ValueError, match="limit of 5,000,000 bytes"):
        read_events(Endless(), max_bytes=5_000_000)
