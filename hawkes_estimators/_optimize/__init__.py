"""Solvers over plain arrays, which know nothing of events."""
