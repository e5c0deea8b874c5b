"""From text in any encoding to UTF-8 with plain line ends."""

import codecs
import re
from contextlib import suppress
from itertools import islice

from .._input.columns import some
from .._support.warn import warn_of_data

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPENING = 2000  # bytes that tell text from binary data
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_MOST_CONTROLS = 0.02  # of those bytes; random ones have four times as many
_COMMON_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "big5")
# A cell that is not ASCII. It is tried only from a cell's start, or the search would be quadratic.
_FOREIGN_CELL = re.compile(
    rb"(?<![^\0-\x1f,;\"])[^\0-\x1f,;\"\x80-\xff]*+[\x80-\xff][^\0-\x1f,;\"]*"
)
# A few labels are too little for statistics, but they keep to a language's everyday characters.
_FEWEST_FOR_STATISTICS = 100  # bytes
_USUAL = {
    "cp932": rb"(?:(?:[\x81-\x83\x88-\x97][@-~\x80-\xfc]){2,}+[ -~]*+)++",
    # Korean has the same first bytes up to C8, so a run of six of those is left to statistics.
    "gbk": rb"(?!(?: ?[\xb0-\xc8].){6,}$)(?:(?:[\xb0-\xd7][\xa1-\xfe]){2,}+[ -~]*+)++",
    "cp1251": rb"(?:[\xc0-\xff][\xb8\xe0-\xff]++[ -@_]*+)++",
}
_N_CELLS, _SAMPLE_BYTES = 20_000, 20_000  # from which a code page is guessed
_LONGEST_SHOWN = 30  # characters of a label


def decode(data: bytes, encoding: str | None) -> bytes:
    data = _as_utf8(data, encoding).removeprefix(codecs.BOM_UTF8)
    if data.endswith((b"\x1a", b"\0")):
        data = data.rstrip(b"\x1a\0")
    if b"\r" in data:
        for line_end in (b"\r\r\n", b"\r\n", b"\r"):
            data = data.replace(line_end, b"\n")
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise ValueError(
            f"Line {line} has a NUL byte, so the file is binary or damaged. If it is text in "
            "UTF-16 or UTF-32, set encoding=."
        )
    return data


def _as_utf8(data: bytes, encoding: str | None) -> bytes:
    encoding = encoding or next((v for k, v in _MARKS.items() if data.startswith(k)), None)
    encoding = encoding or _unmarked_wide_encoding(data[:_OPENING])
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except (LookupError, TypeError):
        raise ValueError(f"encoding={encoding!r} is not the name of an encoding.") from None
    except UnicodeDecodeError as error:
        lenient = data.decode(errors="replace")
        n_foreign = len(lenient) - len(lenient.encode("ascii", "ignore"))
        mostly_utf8 = n_foreign > 4 * lenient.count("\ufffd")
        if encoding is not None or mostly_utf8:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} is not valid {encoding or 'utf-8'}. Fix it, or set encoding=."
            ) from None
    return _guess_code_page(data)


def _unmarked_wide_encoding(opening: bytes) -> str | None:
    """UTF-16 or UTF-32 without a byte-order mark, which show by their NUL bytes."""
    opening = opening.rstrip(b"\0") + b"\0" * 3
    if b"\0" in opening[:-3]:
        for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = opening.decode(encoding, "replace")
            if len(re.findall(r"[\t\n\r -~]", text)) > len(text) / 2 and "\0" not in text[:-2]:
                return encoding
    if len(_CONTROL.findall(opening[:-3])) > 1 + _MOST_CONTROLS * len(opening):
        raise ValueError(
            "The file is binary data of an unknown format. Save the table as CSV or Parquet."
        )
    return None


def _guess_code_page(data: bytes) -> bytes:
    cells = list(dict.fromkeys(cell[0] for cell in islice(_FOREIGN_CELL.finditer(data), _N_CELLS)))
    words = dict.fromkeys(word for cell in cells for word in cell.split() if not word.isascii())
    sample = b" ".join(words)
    if len(sample) > _SAMPLE_BYTES:
        sample = sample[:_SAMPLE_BYTES].rsplit(b" ", 1)[0]
    guesses = ["cp1252", "mac_roman"]
    # On a few accented Latin words a statistical guess is worse than the commonest code page.
    if re.search(rb"[\x80-\xff]{3}", sample):
        import charset_normalizer

        guesses = [each.encoding for each in charset_normalizer.from_bytes(sample * 4)] + guesses
    if len(sample) < _FEWEST_FOR_STATISTICS:
        guesses = [name for name, usual in _USUAL.items() if re.fullmatch(usual, sample)] + guesses
    for encoding in guesses:
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            break
    labels = [_shown(cell, encoding) for cell in cells[:5]]
    others = {
        _shown(cells[0], other): other
        for other in reversed(_COMMON_CODE_PAGES)
        if "\ufffd" not in b" ".join(cells).decode(other, "replace")
    }
    choices = [
        f"encoding={name!r} gives {label!r}" for label, name in others.items() if label != labels[0]
    ]
    warn_of_data(
        f"The file is not UTF-8, and was read as {encoding}, which gives {some(labels)}. If that "
        f"is right, set encoding={encoding!r}. If not, name the right one"
        + (f": {', '.join(reversed(choices))}." if choices else ".")
    )
    return text.encode()


def _shown(cell: bytes, encoding: str) -> str:
    """The cell, or the part around its first foreign letter if it is long."""
    text = cell.decode(encoding, "replace").strip()
    foreign = next((n for n, letter in enumerate(text) if not letter.isascii()), 0)
    return text[max(0, foreign - _LONGEST_SHOWN // 2) :][:_LONGEST_SHOWN]
