"""Warnings that point at the caller's line, however deep they are raised."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from ..exceptions import DataWarning, ModelWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    try:
        warnings.warn(message, category, stacklevel=level)
    except ValueError:
        # Python drops a warning that it has no stream for, except when the stream is closed.
        if not getattr(sys.stderr, "closed", False):
            raise


def warn_of_data(message: str) -> None:
    warn(message, DataWarning)


def warn_of_model(message: str) -> None:
    warn(message, ModelWarning)
