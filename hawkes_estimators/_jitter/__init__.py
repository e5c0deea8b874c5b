"""Edges without the model: the interval jitter test (Amarasingham et al., 2012).

Time is cut into *bins*. Under the null, a target's events are as likely after any turn round their
bin. A *window* is a range of lags after a source's events, and a target event in one is a *hit*. So
the hits are a bar of the cross-correlogram, and add up over independent bins. `table` is the place
to start reading.

In shapes, D counts the sources and W the windows.
"""
