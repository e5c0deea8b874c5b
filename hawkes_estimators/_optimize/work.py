"""How much work each solver may do. Work is counted, not timed, so that results repeat."""

# In steps of the simplex method for each constraint; most objectives take less than one. Each
# brings its share to a common pool, whose reserve lets a few hard ones take far more.
STEPS_AN_OBJECTIVE = 2
STEPS_IN_RESERVE = 50

# HiGHS takes about one iteration for each constraint and variable, unless it has lost its way.
HIGHS_ITERATIONS = 5
# Iterations times entries, over all objectives of a program: about two seconds.
HIGHS_WORK = 5e8
HIGHS_CALL = 5e5  # the cost of setting up a solve, in the same unit

# Exact arithmetic is tried up to this many entries; beyond it the work would not reach a vertex.
EXACT_SIZE = 4000
# Products of 64-bit words, over all objectives of a program: about two seconds.
EXACT_WORK = 3e8
EXACT_ENTRY = 40  # the cost of updating an entry however short, in the same unit
