"""Edges without the model: the interval jitter test (Amarasingham et al., 2012).

Time is cut into *bins*. Under the null, given each bin's count, a target's events are uniform in
their bins. A *window* is a range of lags after a source's events, and a target event in one is a
*hit*. So the hits are a bar of the cross-correlogram, and are Poisson-binomial. `table` is the
place to start reading.

In shapes, D counts the sources and W the windows.
"""
