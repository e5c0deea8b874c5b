"""Warn of the rows whose intervals cannot be taken as they stand."""

import numpy as np

from .._confidence.concentration import RowBounds, Verdict
from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .._support.warn import warn, warn_of_model


def warn_of_rows(fitted: Fitted, rows: dict[int, RowBounds]) -> None:
    name = fitted.schema.name_nodes
    warn_of_sets(fitted, {node: (row.verdict, row.widened) for node, row in rows.items()})
    warn_of_steep_tangents(fitted, [node for node, row in rows.items() if row.steep])
    if singular := [node for node, row in rows.items() if row.singular]:
        warn_of_model(
            f"Node(s) {name(singular)} have events at too few distinct times to inform all their "
            "parameters, so their asymptotic bounds lean on the estimates that are 0, and are "
            'rough. Use method="concentration", or rule out edges with a mask.'
        )


def warn_of_sets(fitted: Fitted, judged: dict[int, tuple[Verdict, bool]]) -> None:
    """Each node has its verdict, and whether its set was widened."""
    name = fitted.schema.name_nodes
    if negative := [node for node, each in judged.items() if each == (Verdict.NEGATIVE, False)]:
        warn_of_model(
            f"No nonnegative parameters fit node(s) {name(negative)}: their confidence set is "
            "empty, from refractoriness, inhibition or, rarely, chance. Their bounds are given "
            "without the sign constraints, so may leave out an estimate of 0, and do not hold if "
            "inhibition ever silences the node. To measure inhibition, fit with positive=False."
        )
    if rejected := [node for node, each in judged.items() if each == (Verdict.REJECTED, False)]:
        warn_of_model(
            f"The data reject the model for node(s) {name(rejected)}: their confidence set is "
            "empty even with negative parameters, so their bounds are NaN. Try another kernel or a "
            'time-varying baseline, or misfit="widen" for approximate bounds.'
        )
    if widened := [node for node, (_, is_widened) in judged.items() if is_widened]:
        warn_of_model(
            f"The data reject or nearly reject the model for node(s) {name(widened)}, so their "
            "bounds were widened. They are a guide to the nearest Hawkes model, with no guarantee."
        )


def warn_of_steep_tangents(fitted: Fitted, nodes: list[int]) -> None:
    if nodes:
        warn_of_model(
            "The Taylor approximation breaks down for node(s) "
            f"{fitted.schema.name_nodes(nodes)}, as it does when edges rest "
            'on few events: their intervals may well miss the truth. Use polyhedron="exact".'
        )


def warn_of_penalty(fitted: Fitted) -> None:
    if fitted.l1_penalty:
        warn(
            "Asymptotic and Taylor intervals are built around the unpenalised maximum, so they are "
            'not valid with l1_penalty > 0. method="concentration" with polyhedron="exact" is.'
        )


def warn_of_shrinkage(
    fitted: Fitted, nodes: Ints, estimates: Floats, lower: Floats, upper: Floats
) -> None:
    """For a table that sets penalised estimates beside their intervals."""
    outside = np.any((estimates < lower) | (estimates > upper), axis=1)
    if fitted.l1_penalty and outside.any():
        warn(
            f"l1_penalty pulls estimates of node(s) {fitted.schema.name_nodes(nodes[outside])} "
            "outside their intervals, which ignore it. An edge that it sets to 0 is not called "
            "significant. Lower the penalty, or trust the intervals."
        )
