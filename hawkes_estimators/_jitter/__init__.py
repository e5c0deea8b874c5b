"""Edges without the model: the interval jitter test."""
