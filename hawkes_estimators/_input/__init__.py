"""From the user's table to plain arrays of times, node codes and sequence codes."""

from .convert import to_events
from .event_table import read_fit_table, read_table
from .schema import Schema, Table
from .window import read_window

__all__ = ["Schema", "Table", "read_fit_table", "read_table", "read_window", "to_events"]
