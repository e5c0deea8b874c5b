"""The confidence sets of a large network, from bets that its targets share.

A bet's normal, the integral of `h x`, depends on the target only through `h`. So a bet that ignores
the target's intensity is played once for all targets, and only its winnings are each one's own. A
few promising pairs get bets of their own as well. `ledger` is the place to start reading.

The terms are those of `_confidence`. Columns are those of the design with its baseline estimated
and no mask: B of the baseline, then D sources, P in all. A *lane* is one bet in a pass through
time, and its *aim* is the column that it bounds.
"""
