"""Warnings about data, fits and intervals: what looks wrong, and what to do about it."""
