"""From parameters to events."""
