"""Periods whose counts a forecast from their start rules out."""
