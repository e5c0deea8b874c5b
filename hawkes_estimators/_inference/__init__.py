"""Intervals, confidence sets and edges of a fitted model, as the tables that users read."""
