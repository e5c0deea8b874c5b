"""Synapses from spikes: edges that pass the jitter test, and whose correlogram looks like one.

A pair's correlogram is a *background*, which shared input makes, plus perhaps an *effect* of the
source on the target, with a sharp onset after a delay. A *rival* is an effect that is not this
edge's: the reverse edge, or one beyond the lags. `table` is the place to start reading.

Lags are in milliseconds here. In shapes, N counts the correlogram's bars, B the backgrounds and S
the shapes of an effect.
"""
