"""The one warning of a call for intervals: why they cannot be taken as they stand."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._confidence.concentration import Verdict
from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .._support.warn import warn, warn_of_model
from ..kernels import Histogram
from .arguments import rounded
from .findings import Finding
from .noise import clear_effects
from .spikes import POINTER, are_refractory

_OTHER_MODEL = "Another kernel, or a baseline that varies in time, may fit better."
_ROBUST = ' For bounds that do not assume the model, use method="robust".'


def warn_of_intervals(
    fitted: Fitted,
    causes: Iterable[Finding | None],
    states: Sequence[Finding | None],
    whose: str = "",
) -> None:
    """The first line is the one to act on, and any others say what became of some rows.

    Each of `causes` tends to bring on the later ones and the `states`, and a fault that the fit
    named brings on them all. So only the first is told, and only its remedy.
    """
    if fitted.outdated:
        warn_of_model(
            "This model was stored by an earlier release, whose intervals can be too narrow with a "
            "fitted kernel or with inhibition. Fit it again."
        )
    first, others = next(filter(None, causes), None), list(filter(None, states))
    if fitted.misfit_cause and (first or others):
        first = Finding("These intervals are unreliable, as the fit warned:", fitted.misfit_cause)
    if first or others:
        first = first or others.pop(0)
        line = f"In the model {whose}: {first}" if whose else str(first)
        if POINTER not in line and are_refractory(fitted):
            line = f"{line} {POINTER}"
        warn_of_model("\n".join([line, *(each.problem for each in others)]))


def misfits(
    fitted: Fitted, judged: dict[int, tuple[Verdict, bool]], *, can_widen: bool = True
) -> list[Finding]:
    """Each node has its verdict, and whether its set was widened. The gravest comes first."""
    name, found = fitted.schema.name_nodes, []
    widen = ' For approximate ones, pass misfit="widen".' * can_widen
    robust = _ROBUST * (can_widen and not fitted.l1_penalty)
    known = fitted.design.known_baseline is not None
    estimate_baseline = "Leave out baseline, to have it estimated." * known
    if rejected := [node for node, each in judged.items() if each == (Verdict.REJECTED, False)]:
        found.append(
            Finding(
                f"The data reject the model for node(s) {name(rejected)}: no parameters fit, so "
                f"their bounds are NaN.{robust}{widen}",
                estimate_baseline or _OTHER_MODEL,
            )
        )
    if negative := [node for node, each in judged.items() if each == (Verdict.NEGATIVE, False)]:
        found.append(
            Finding(
                f"No nonnegative parameters fit node(s) {name(negative)}: their bounds can be "
                "negative, so leave out an estimate of 0, and may not hold.",
                estimate_baseline or _allow_inhibition(fitted),
            )
        )
    if widened := [node for node, (_, is_widened) in judged.items() if is_widened]:
        found.append(
            Finding(
                f"The data reject or nearly reject the model for node(s) {name(widened)}, so their "
                f"bounds were widened. They are a guide, with no guarantee.{robust}",
                estimate_baseline or _OTHER_MODEL,
            )
        )
    return found


def _allow_inhibition(fitted: Fitted) -> str:
    design = fitted.design
    if design.timeline.step or any(isinstance(each, Histogram) for each in design.user_kernels):
        return f"{_OTHER_MODEL} To look for negative effects, use jitter_edges."  # no signed fit
    also = ", l1_penalty=0" * bool(fitted.l1_penalty)
    if fitted.search and fitted.search.is_one_decay and clear_effects(fitted).any():
        # A new search would follow a sharp refractoriness, and lose the edges at this time scale.
        also += f", decay={rounded(np.log(2) / design.edge_profiles[0].median)}"
    also += ', polyhedron="exact"' * (fitted.polyhedron != "exact")
    return (
        "Some events lower the rate, as inhibition or refractoriness does, or the kernel has the "
        f"wrong shape. To allow for negative effects, fit with positive=False{also}."
    )


def steep_tangents(fitted: Fitted, nodes: list[int]) -> Finding | None:
    if not nodes:
        return None
    return Finding(
        f"The Taylor approximation breaks down for node(s) {fitted.schema.name_nodes(nodes)}, as "
        "it does when edges rest on few events: their intervals may well miss the truth.",
        'Fit with polyhedron="exact".',
    )


def singular_information(fitted: Fitted, nodes: list[int]) -> Finding | None:
    if not nodes:
        return None
    return Finding(
        f"Node(s) {fitted.schema.name_nodes(nodes)} have events at too few distinct times within "
        "the kernel's reach to inform all their parameters, so their asymptotic bounds are rough.",
        'Use method="concentration", or rule out edges with a mask.',
    )


def warn_of_penalty(fitted: Fitted) -> None:
    if fitted.l1_penalty:
        exact = ', and fit with polyhedron="exact"' * (fitted.polyhedron != "exact")
        warn(
            "Asymptotic and Taylor intervals, and robust ones, are built around the unpenalised "
            "maximum, so they are not valid with l1_penalty > 0. "
            f'Use method="concentration"{exact}.'
        )


def warn_of_shrinkage(
    fitted: Fitted, nodes: Ints, estimates: Floats, lower: Floats, upper: Floats
) -> None:
    """For a table that sets penalised estimates beside their intervals."""
    outside = np.any((estimates < lower) | ((estimates > upper) & (upper >= 0)), axis=1)
    if fitted.l1_penalty and outside.any():
        warn(
            f"l1_penalty pulls estimates of node(s) {fitted.schema.name_nodes(nodes[outside])} "
            "outside their intervals, which ignore it. An edge that it sets to 0 is not called "
            "significant. Lower the penalty, or trust the intervals."
        )
