"""Events in time order, the time in which they were observed, and workers that share them."""
