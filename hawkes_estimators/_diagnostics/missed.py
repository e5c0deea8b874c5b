"""The nodes that suffer from sources that were not observed."""

import numpy as np
from scipy import stats

from .._events.missing import unseen_time
from .._fit.information import information
from .._fit.negative_binomial import rows_at
from .._fit.nodes import fit_complete_history
from .._model.state import Fitted
from .findings import Finding
from .noise import clear_effects, node_counts

_MEAN_LAG = 1.5  # medians, about as for an exponential, and finite even for a heavy tail
_MATERIAL = 0.5  # standard errors, in any direction
_FALSE_ALARM = 1e-3
_BY_STRETCHES = (
    "For estimates and forecasts too, make each unbroken stretch a sequence, with its start_time a "
    "step or more in."
)


def short_of_history(fitted: Fitted) -> list[int]:
    """Those whose intervals must use times with an incomplete history.

    The estimates have no say: a source never observed along with its target gets an effect of 0.
    """
    recording, design = fitted.recording, fitted.design
    alike = design.target_groups(recording)
    if design.mask is not None:
        alike = list(np.arange(design.n_nodes)[:, None])
    unsafe = [nodes for nodes in alike if not design.trusted_time(recording, nodes[0]).complete]
    return sorted(node for nodes in unsafe for node in nodes.tolist())


def short_of_input(fitted: Fitted) -> list[int]:
    """Those whose fit lacks more input than the noise in their count, and so is biased."""
    if fitted.recording.observed is None:
        return []
    recording, design = fitted.recording, fitted.design
    counts, rates = node_counts(fitted)
    lag = _MEAN_LAG * float(np.median([profile.median for profile in design.edge_profiles]))
    # Only effects that stand out of the noise say how much input was missed.
    effects, short = np.abs(clear_effects(fitted, lag)), []
    for targets in design.target_groups(recording):
        missed = effects[targets] @ (rates * unseen_time(recording, targets[0], lag))
        short += targets[missed > np.sqrt(counts[targets] + 1)].tolist()
    return sorted({*short, *(_swayed_by_holes(fitted) if recording.step else ())})


def after_holes(fitted: Fitted) -> list[int]:
    """Those with some observed time whose history is not complete."""
    recording, design = fitted.recording, fitted.design
    return [
        node
        for node in range(design.n_nodes * (recording.observed is not None))
        if design.trusted_time(recording, node).recording.exposure
        < recording.of(node).exposure - recording.step / 2
    ]


def _swayed_by_holes(fitted: Fitted) -> list[int]:
    """Those whose estimates move once such times are left out. In dense counts the step after a
    hole seems to have had no input at all, so a few of them can set the baseline.
    """
    if "swayed" not in fitted.allowances:
        recording, design, found = fitted.recording, fitted.design, []
        for node in () if fitted.l1_penalty else after_holes(fitted):
            trusted, theta = fit_complete_history(recording, node, design)
            (row,) = rows_at(design, trusted, {node: theta})
            if not len(row.features) or not theta.any():
                continue
            move = fitted.theta[node, row.columns] - theta
            left_out = 1 - trusted.exposure / recording.of(node).exposure
            chance = left_out * stats.chi2.isf(_FALSE_ALARM / design.n_nodes, len(theta))
            if move @ information(row, theta) @ move > _MATERIAL**2 + chance:
                found.append(node)
        fitted.allowances["swayed"] = found
    return list(fitted.allowances["swayed"])


def missing_history(fitted: Fitted) -> Finding | None:
    if fitted.recording.observed is None:
        return None
    short, unsafe, name = short_of_input(fitted), short_of_history(fitted), fitted.schema.name_nodes
    biased = (
        f"Node(s) {name(short)} were observed while, or just after, nodes that drive them were "
        "not. The missing input biases their estimates. "
    ) * bool(short)
    if unsafe:
        return Finding(
            f"{biased}For node(s) {name(unsafe)} too little time has a complete history, so the "
            "intervals lose their guarantee: a source that went unobserved can make false edges.",
            "Fit nodes that were recorded together, rule such sources out with mask, or use "
            "jitter_edges.",
        )
    if not short:
        return None
    return Finding(
        f"{biased}Their intervals use only times whose history is complete, and still hold.",
        _BY_STRETCHES * bool(fitted.recording.step and fitted.recording.uniform),
    )
