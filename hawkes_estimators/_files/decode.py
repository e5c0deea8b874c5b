"""From a file, compressed or not and in any encoding, to UTF-8 with plain line ends."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import IO, Any

from .._support.warn import warn_of_data

LONGEST_LINE = 1_000_000  # bytes
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file; for NWB, use to_events",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}


class TextFile:
    """`data` is the whole text. A `plain` file is that already, and need not be held in memory."""

    def __init__(self, path: str, encoding: str | None) -> None:
        self.path, self._encoding = path, encoding
        self.plain, self.opening = encoding is None, b""
        decoder = codecs.getincrementaldecoder("utf-8")()
        for chunk in _chunks(path):
            if not self.opening:
                with open(path, "rb") as file:
                    self.plain &= file.read(len(chunk)) == chunk and b"\n" in chunk
                self.opening = chunk
            self.plain = self.plain and b"\0" not in chunk and _is_utf8(chunk, decoder)
            if not self.plain:
                break
        if self.plain and b"\r\r" not in self.opening:
            cut = self.opening.rindex(b"\n") if len(self.opening) == LONGEST_LINE else None
            self.opening = _tidy(self.opening[:cut])
        else:
            self.plain, self.opening = False, self.data

    @cached_property
    def data(self) -> bytes:
        return _tidy(_as_utf8(b"".join(_chunks(self.path)), self._encoding))


def _is_utf8(chunk: bytes, decoder: codecs.IncrementalDecoder) -> bool:
    try:
        return chunk.isascii() or decoder.decode(chunk) is not None
    except UnicodeDecodeError:
        return False


def _tidy(data: bytes) -> bytes:
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.endswith((b"\x1a", b"\0")):
        data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise ValueError(f"Line {line} has a NUL byte. If the file is text, set encoding=.")
    if b"\r" in data:
        data = data.replace(b"\r", b"" if b"\r\n" in data else b"\n")
    return data


def _open(path: Any, stack: ExitStack) -> IO[bytes]:
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    start = file.peek(8)
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise ValueError(f"The file is {kind}. Only delimited text is read.")
    for magic, opener in _OPENERS.items():
        if start.startswith(magic):
            return stack.enter_context(opener(file))
    if not start.startswith(b"PK\x03\x04"):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if "[Content_Types].xml" in names:
        raise ValueError("The file is an Excel workbook. Save it as CSV, or use pandas.read_excel.")
    if len(names) != 1:
        raise ValueError(f"The archive holds {len(names)} files. Unpack it, and name one.")
    return stack.enter_context(archive.open(names[0]))


def _chunks(path: str) -> Iterator[bytes]:
    try:
        with ExitStack() as stack:
            yield from _of_short_lines(_open(path, stack))
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"The compressed file is damaged or cut short: {error}") from None


def _of_short_lines(file: IO[bytes]) -> Iterator[bytes]:
    """Stop at the first line that is too long, however much would follow."""
    unfinished = 0
    while chunk := file.read(LONGEST_LINE):
        ends = [end for end in (b"\n", b"\r") if end in chunk]
        if unfinished + min((chunk.find(end) for end in ends), default=len(chunk)) > LONGEST_LINE:
            raise ValueError(
                f"A line is longer than {LONGEST_LINE:,} bytes, so this is no event table."
            )
        unfinished = (
            len(chunk) - 1 - max(map(chunk.rfind, ends)) if ends else unfinished + len(chunk)
        )
        yield chunk


def _as_utf8(data: bytes, encoding: str | None) -> bytes:
    encoding = encoding or next((v for k, v in _MARKS.items() if data.startswith(k)), None)
    if encoding is None and (start := data[:2000]).count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not the name of an encoding.") from None
    except UnicodeDecodeError as error:
        lenient = data.decode(errors="replace")
        mostly_utf8 = len(re.findall("[\x80-\ufffc]", lenient)) > 3 * lenient.count("\ufffd")
        if encoding is not None or mostly_utf8:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} is not valid {encoding or 'utf-8'}. Fix it, or set encoding=."
            ) from None
    return _guess_code_page(data)


def _guess_code_page(data: bytes) -> bytes:
    words = list(
        dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", data))
    )
    sample, guesses = b" ".join(words[:2000]), ["cp1252", "mac_roman"]
    # On a few accented Latin words a statistical guess is worse than the commonest code page.
    if re.search(rb"[\x80-\xff]{3}", sample):
        import charset_normalizer

        guesses = [each.encoding for each in charset_normalizer.from_bytes(sample * 4)] + guesses
    for encoding in guesses:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        warn_of_data(
            f"The file is not UTF-8, and was read as {encoding}, which gives "
            f"{words[0].decode(encoding, 'replace')!r}. If that is wrong, set encoding=."
        )
        return text.encode()
    raise ValueError("The file's encoding is unknown. Name it with encoding=.")
