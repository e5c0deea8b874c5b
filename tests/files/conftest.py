import ast
import re
import warnings

import pytest

from hawkes_estimators import read_events


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, **options):
        (path := tmp_path / "events").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_events(path, **options)

    return save_and_read


@pytest.fixture
def advice(read):
    """The options that the error or warning about a file spells out, in its order."""

    def options_in_message(content, cause, **options):
        with (
            warnings.catch_warnings(),
            pytest.raises((ValueError, UserWarning), match=cause) as got,
        ):
            warnings.simplefilter("error")
            read(content, **options)
        named = re.findall(r"(\w+)=('[^']*'|\d+|True|False)", str(got.value))
        return [{name: ast.literal_eval(value)} for name, value in named]

    return options_in_message
