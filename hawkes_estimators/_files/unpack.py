"""From a path or an open file, compressed or not, to its bytes. Formats are known by content."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

CHUNK = 1_000_000  # bytes
LONGEST_LINE = CHUNK
_MOST_HELD = 200 * CHUNK  # of unpacked bytes, until it is known that all of them are in the limit
_MOST_LAYERS = 3  # of compression; an archive can be made to hold itself
_DAMAGE = (EOFError, OSError, ValueError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)
_EXCEL = "an Excel workbook or a like document. Save it as CSV, or use pandas.read_excel"
_NUMPY = "a NumPy file. Load it with numpy.load, and pass the array to fit"
_UNPACK = "Unpack it, and read the table inside"
_NOT_READ = {
    rb"(?s).{257}ustar[\0 ]": f"a tar archive. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4. {_UNPACK}",
    rb"\x1f\x9d": f"compressed with Unix compress. {_UNPACK}",
    rb"\xd0\xcf\x11\xe0": _EXCEL,
    rb"\x93NUMPY": _NUMPY,
    rb"MATLAB \d\.\d MAT": "a MATLAB file. Load it with scipy.io.loadmat, or h5py from version 7.3",
    rb"\x89HDF": "an HDF5 file. Load it with h5py; for NWB, use pynwb and to_events",
    rb"CDF[\x01\x02\x05]": "a NetCDF file. Load it with xarray",
    rb"ARROW1\0|FEA1\0": "an Arrow (Feather) file. Load it with pandas.read_feather",
    rb"ORC[\0-\x08\n\x11]": "an ORC file. Load it with pandas.read_orc",
    rb"Obj\x01": "an Avro file. Save the table as CSV or Parquet",
    rb"SQLite format 3\0": "an SQLite database. Load a table with pandas.read_sql",
    rb"\x80[\x02-\x05]": "a pickle. If you trust it, load it with pandas.read_pickle",
    rb"(RD[XA]\d\n)?X\n\0\0": "an R data file. Save the table from R with write.csv",
    rb"<stata_dta>": "a Stata file. Load it with pandas.read_stata",
    rb"\$FL[23]@": "an SPSS file. Load it with pandas.read_spss",
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture, not a table",
    rb"(\xef\xbb\xbf)?<\?xml": "an XML document. Load it with pandas.read_xml",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch that with git lfs pull",
    rb"\s*(\[\s*[\[{]|\{\s*\n)": "a JSON document, not JSON Lines. Load it with pandas.read_json",
}


def is_parquet(data: bytes) -> bool:
    return re.match(rb"PAR1[\0-\x08\x0e-\x1f]", data) is not None


def load(source: Any, max_bytes: int) -> tuple[bytes, bool]:
    """The unpacked bytes, and whether they came as text, and so are UTF-8 now."""
    if hasattr(source, "read"):
        data, is_text = _read_stream(source, max_bytes)
    elif isinstance(source, str | bytes | os.PathLike):
        with open(source, "rb") as file:
            data, is_text = (
                (_read_file(file), False)
                if os.path.isfile(source)
                else _read_stream(file, max_bytes)
            )
    else:
        raise TypeError(f"path must be a path or an open file; got {type(source).__name__}.")
    for _ in range(_MOST_LAYERS):
        if _compression(data):
            data = _unpack(data, max_bytes)
    if _compression(data):
        raise ValueError(f"The file is compressed over and over. {_UNPACK}.")
    return data, is_text


def _read_file(file: IO[bytes]) -> bytes:
    """A file on disk is checked before any of it is held."""
    start = file.tell()
    for _ in _checked(_chunks(file), None):
        pass
    file.seek(start)
    return file.read()


def _read_stream(file: IO[Any], max_bytes: int) -> tuple[bytes, bool]:
    """Read once and forwards, which is all that a pipe allows."""
    try:
        is_text = isinstance(file.read(0), str)
        return _gather(_checked(_chunks(file), max_bytes)), is_text
    except UnicodeError as error:
        raise ValueError(
            f"The open file cannot decode its text ({error}). Open it with mode 'rb'."
        ) from None
    except io.UnsupportedOperation:
        raise ValueError("The file is not open for reading. Open it with mode 'rb'.") from None
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"The compressed file is damaged or cut short: {error}") from None


def _chunks(file: IO[Any]) -> Iterator[bytes]:
    """Whole chunks, though a raw stream gives only what it has at hand."""
    held = bytearray()
    while part := file.read(CHUNK - len(held)):
        part = part.encode(errors="surrogateescape") if isinstance(part, str) else part
        if not held and len(part) >= CHUNK:
            yield part
            continue
        held += part
        if len(held) >= CHUNK:
            yield bytes(held)
            held.clear()
    if held:
        yield bytes(held)


def _gather(chunks: Iterator[bytes]) -> bytes:
    buffer = io.BytesIO()  # which, unlike a join, never holds everything twice
    buffer.writelines(chunks)
    return buffer.getvalue()


def _checked(chunks: Iterator[bytes], max_bytes: int | None) -> Iterator[bytes]:
    """Stop at a format that is not read, or at a limit, however much would follow."""
    size, unfinished, has_lines = 0, 0, True
    for chunk in chunks:
        if not size:
            for signature, kind in _NOT_READ.items():
                if re.match(signature, chunk):
                    raise ValueError(f"The file is {kind}.")
            has_lines = not (_compression(chunk) or is_parquet(chunk))
        size += len(chunk)
        check_size(size, max_bytes)
        ends = [end for end in (b"\n", b"\r") if end in chunk]
        longest = unfinished + min(map(chunk.find, ends), default=len(chunk))
        if has_lines and longest > LONGEST_LINE:
            raise ValueError(
                f"A line is longer than {LONGEST_LINE:,} bytes, so this is no event table."
            )
        unfinished = len(chunk) - 1 - max(map(chunk.rfind, ends)) if ends else longest
        yield chunk


def check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise ValueError(
            f"The file unpacks to more than the limit of {max_bytes:,} bytes. If you trust it and "
            f"have the memory, raise the limit, as in max_bytes={10 * size}."
        )


def _compression(data: bytes) -> str | None:
    signatures = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh[1-9]", "xz": rb"\xfd7zXZ"}
    signatures["zip"] = rb"PK(\x03\x04|\x05\x06)"
    return next((kind for kind, start in signatures.items() if re.match(start, data)), None)


def _unpack(packed: bytes, max_bytes: int) -> bytes:
    """A large file is measured first and unpacked again, so that a refusal costs little memory."""
    held, size = [], 0
    for chunk in _checked(_unpacked_chunks(packed), max_bytes):
        size += len(chunk)
        held.append(chunk)
        if size > _MOST_HELD:
            held.clear()
    return _gather(_unpacked_chunks(packed) if size > _MOST_HELD else iter(held))


class _UnusableArchive(ValueError):
    pass


def _unpacked_chunks(packed: bytes) -> Iterator[bytes]:
    openers: dict[Any, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
    kind = _compression(packed)
    try:
        with openers.get(kind, _open_only_member)(io.BytesIO(packed)) as file:
            yield from _chunks(file)
    except _UnusableArchive as error:
        raise ValueError(str(error)) from None
    except NotImplementedError:
        raise ValueError(f"The zip archive uses a method that is not read. {_UNPACK}.") from None
    except _DAMAGE as error:
        raise ValueError(f"The {kind} file is damaged or cut short: {error}") from None


def _open_only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise _UnusableArchive(f"The file is {_EXCEL}.")
    if names and all(name.endswith(".npy") for name in names):
        raise _UnusableArchive(f"The file is {_NUMPY}.")
    if len(names) != 1:
        raise _UnusableArchive(f"The archive holds {len(names)} files. Unpack it, and name one.")
    if archive.getinfo(names[0]).flag_bits & 1:
        raise _UnusableArchive(f"The zip archive is encrypted. {_UNPACK}.")
    return archive.open(names[0])
