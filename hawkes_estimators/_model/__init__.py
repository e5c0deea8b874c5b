"""A model: how it is fitted, what it stores, and its values on past and future events."""
