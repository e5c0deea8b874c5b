"""A network that is learnt as events arrive, from sums that take the place of the events."""
