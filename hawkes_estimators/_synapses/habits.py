"""What is usual in one recording: which backgrounds its pairs have, and which delays and shapes.

Cells that share a rhythm have it in most of their correlograms, and synapses of one tissue are
alike. So the priors are refitted to a sample of pairs (empirical Bayes). That changes which pairs
look like synapses, and leaves the jitter test and its level as they are.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._support.typing import Floats, Ints
from .evidence import EDGE_ODDS, log_sum
from .priors import Priors

_SAMPLED_PAIRS, _FEWEST_TARGETS = 1500, 8  # more pairs would hardly change the priors
_PRIOR_PAIRS, _PRIOR_SYNAPSES = 10.0, 10.0  # the weights of the priors that are refitted
_UNUSUAL = 0.15  # of synapses are taken to be unlike the rest, however many there are
_N_ROUNDS = 20


class Survey(NamedTuple):
    backgrounds: Floats  # (pairs, B): their log likelihoods
    factors: Floats  # (pairs,): the log Bayes factors for an effect
    shapes: Floats  # (2, S): the synapses of each


class Habits(NamedTuple):
    log_shares: Floats  # of the backgrounds
    log_priors: Floats  # of the effects
    log_odds: float  # that a pair has one

    @classmethod
    def of(cls, priors: Priors, surveys: list[Survey], n_pairs: int) -> "Habits":
        likelihoods = np.vstack([survey.backgrounds for survey in surveys])
        shares = usual = np.exp(priors.log_shares)
        for _ in range(_N_ROUNDS):
            logs = likelihoods + np.log(shares)
            counts = np.exp(logs - log_sum(logs, 1)[:, None]).sum(axis=0) + _PRIOR_PAIRS * usual
            shares = counts / counts.sum()
        shapes = np.exp(priors.effects.log_priors)
        counts = sum(survey.shapes for survey in surveys) + _PRIOR_SYNAPSES * shapes
        log_priors = np.log((1 - _UNUSUAL) * counts / counts.sum() + _UNUSUAL * shapes)
        factors = np.concatenate([survey.factors for survey in surveys])
        return cls(np.log(shares), log_priors, _odds(factors, n_pairs))

    def score(self, log_factor: Any) -> Any:
        """The log odds of an effect, from its log Bayes factor."""
        return log_factor + self.log_odds

    def applied_to(self, priors: Priors) -> Priors:
        rivals = priors.rivals.log_priors.copy()
        rivals[:, -self.log_priors.shape[1] :] = self.log_priors
        return priors._replace(
            log_shares=self.log_shares,
            effects=priors.effects._replace(log_priors=self.log_priors),
            rivals=priors.rivals._replace(log_priors=rivals),
        )


def _odds(factors: Floats, n_pairs: int) -> float:
    """Where a shared input defeats the jitter test, only these odds keep chance peaks out. So a
    recording is granted just one edge in advance.
    """
    log_odds = EDGE_ODDS
    for _ in range(_N_ROUNDS):
        found = special.expit(factors + log_odds).sum() / max(len(factors), 1)
        log_odds = min(np.log(found + 1 / n_pairs), EDGE_ODDS)
    return float(log_odds)


def sampled_targets(n_spikes: Ints) -> list[int]:
    """Spread evenly from the sparsest node that has spikes to the busiest."""
    order = np.argsort(n_spikes, kind="stable")[np.count_nonzero(n_spikes == 0) :]
    count = min(max(_SAMPLED_PAIRS // len(order), _FEWEST_TARGETS), len(order))
    return order[((np.arange(count) + 0.5) * len(order) / count).astype(int)].tolist()
