"""Events in time order, and the time in which they were observed."""
