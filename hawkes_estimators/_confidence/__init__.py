"""From features to one node's confidence set and its bounds, by testing by betting.

A *bet* is a predictable process `h(t) > -1`, and its *wealth* is a likelihood ratio: a nonnegative
supermartingale at the true parameters, and so an e-value. The set holds the parameters at which no
bet's wealth exceeds `1 / (eps * share)`, where the bets' shares of the error rate sum to 1. The
logarithm of that limit is the bet's *threshold*. `sets` is the place to start reading.

In shapes, P counts a node's parameters, Q the contrasts (linear combinations of them) to be
bounded, K the bets, and B the baseline's features. "The paper" is Wang et al. (2020), as in
docs/paper.md.
"""
