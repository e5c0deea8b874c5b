"""The warnings of this package, so that each kind can be filtered or made an error."""

__all__ = ["DataWarning", "ModelWarning"]


class DataWarning(UserWarning):
    """The table is probably not what was meant."""


class ModelWarning(UserWarning):
    """The model does not describe the data."""
