import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hawkes_estimators._events.recording import sort_events

places = st.lists(st.tuples(st.integers(0, 2), st.integers(-9, 9)), max_size=200)


def columns(pairs):
    return np.array(pairs, dtype=float).reshape(-1, 2).T


@given(places, places, st.booleans(), st.booleans())
def test_locate_counts_the_earlier_events(held, asked, in_order, after):
    asked = sorted(asked) if in_order else asked
    sequences, times = columns(held)
    events, _ = sort_events(times, np.zeros(len(held)), sequences)
    expected = [sum(event <= at if after else event < at for event in held) for at in asked]
    assert events.locate(*columns(asked), after=after).tolist() == expected
