"""Whole sequences as samples."""
