"""Put a case to the package, through its public interface, and read its answers back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, kernels

from .brute_force import windows
from .case import CONSTANT, Case, Events, Network, Term
from .lags import Bools, Floats, Ints, Kernel

OWN_CLASSES: dict[str, Any] = {
    "exponential": kernels.Exponential,
    "gamma": kernels.Gamma,
    "gaussian": kernels.Gaussian,
    "power law": kernels.PowerLaw,
    "cut power law": kernels.PowerLaw,
}
DISTRIBUTIONS: dict[str, Any] = {
    "uniform": stats.uniform,
    "lognormal": lambda spread, scale: stats.lognorm(spread, scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "ramp": lambda power, end: stats.powerlaw(power, scale=end),
}
# What each query's level is a promise about: a whole "row", the "network", or "none", each entry.
SCOPES = {
    "row": "row",
    "network": "network",
    "alone": "none",
    "summary": "row",
    "polyhedron": "row",
    "edges fwer": "network",
    "edges fdr": "none",
    "edges alone": "none",
}
CORRECTIONS = {"edges fwer": "fwer", "edges fdr": "fdr", "edges alone": "none"}


@dataclass(frozen=True)
class View:
    """One of many ways to write the same data down."""

    order: Ints  # the case's node at each of the model's positions
    labels: list[Any]  # by the case's node
    factor: float = 1.0  # on all times
    relabelled: bool = False  # the sequences, with the rows shuffled too

    @classmethod
    def plain(cls, n_nodes: int) -> "View":
        return cls(np.arange(n_nodes), list(range(n_nodes)))

    def pairs(self, values: Any) -> Any:
        return values[np.ix_(self.order, self.order)] if np.ndim(values) else values


class Answer(NamedTuple):
    """By judged node and quantity. The last quantities are the edges, one for each source."""

    estimate: Floats
    lower: Floats
    upper: Floats
    significant: Bools | None = None


def fit(case: Case, sequences: list[Events], view: View) -> HawkesMLE:
    recording, names = case.recording, np.arange(len(sequences))
    # Bets learn from sequences in the order of their labels, so new labels must keep that order.
    names = np.array([f"run {name:03}" for name in names]) if view.relabelled else names
    times, nodes, marks = map(np.concatenate, zip(*sequences, strict=True))
    table = pd.DataFrame({"time": times * view.factor, "node": np.array(view.labels)[nodes]})
    if recording.marks:
        table["mark"] = marks
    ends: Any = recording.ends[0] * view.factor
    if len(sequences) > 1:
        table["sequence"] = np.repeat(names, [len(events.times) for events in sequences])
        ends = dict(zip(names.tolist(), recording.ends * view.factor, strict=True))
    if view.relabelled:
        table = table.sample(frac=1, random_state=0).reset_index(drop=True)
    model = HawkesMLE(**_arguments(case, view))
    if not recording.window_given:
        return model.fit(table)
    return model.fit(table, start_time=recording.start * view.factor, end_time=ends)


def _arguments(case: Case, view: View) -> dict[str, Any]:
    truth, fitting, factor = case.truth, case.fitting, view.factor
    arguments = _kernel_arguments(case, view)
    arguments |= {"nodes": [view.labels[node] for node in view.order]}
    arguments |= {"positive": fitting.positive, "l1_penalty": fitting.penalty}
    if case.query.level_at_fit:
        arguments["confidence_level"] = case.query.level
    if fitting.known_baseline:
        arguments["baseline"] = truth.rates[view.order, 0] / factor
    elif truth.terms[-1] is not CONSTANT:
        arguments["baseline"] = [as_term(term, factor) for term in truth.terms]
    if fitting.mask is not None:
        arguments["mask"] = view.pairs(fitting.mask)
    if case.recording.marks:
        arguments["mark_col"] = "mark"
        arguments["mark_effect"] = "auto" if fitting.fit_mark_effect else truth.mark_effect
    if truth.pooled_decays:
        arguments["population_decay"] = [decay / factor for decay in truth.pooled_decays]
    if truth.step:
        arguments["resolution"] = truth.step * factor
    if fitting.fit_dispersion:
        arguments["dispersion"] = "auto"
    elif truth.dispersion is not None:
        by_node = truth.dispersion[view.order]
        arguments["dispersion"] = by_node[0] if "dispersion=shared" in case.tags else by_node
    if observed := case.recording.observed:
        by_label = {view.labels[node]: spans * factor for node, spans in observed.items()}
        shared = "holes=shared" in case.tags
        arguments["observed"] = observed[0] * factor if shared else by_label
    return arguments


def _kernel_arguments(case: Case, view: View) -> dict[str, Any]:
    if case.fitting.kernel in ("auto", "per-node"):
        return {"decay": case.fitting.kernel}
    plain = [
        Kernel(each.family, tuple(map(view.pairs, each.values))).stretched(view.factor)
        for each in case.truth.kernels
    ]
    first = plain[0]
    if case.fitting.kernel == "shape":  # a cutoff stays known
        return {"kernel": OWN_CLASSES[first.family]("auto", "auto", *first.values[2:])}
    if first.family == "bin":
        breaks = [each.values[0] for each in plain] + [sum(plain[-1].values)]
        return {"kernel": kernels.Histogram(breaks)}
    if len(plain) > 1:
        return {"kernel": [as_kernel(each) for each in plain]}
    return (
        {"decay": first.values[0]}
        if first.family == "exponential"
        else {"kernel": as_kernel(first)}
    )


def as_kernel(kernel: Kernel) -> Any:
    if kernel.family in OWN_CLASSES:
        return OWN_CLASSES[kernel.family](*kernel.values)
    return kernels.Distribution(DISTRIBUTIONS[kernel.family](*kernel.values))


def as_term(term: Term, factor: float) -> PiecewiseBaseline | CovariateBaseline:
    if term is CONSTANT:
        return PiecewiseBaseline(1)
    if term.measured:
        return CovariateBaseline(pd.DataFrame(term.values, index=term.starts * factor))
    return PiecewiseBaseline(term.starts[1:] * factor, period=term.period and term.period * factor)


def _fitted_columns(case: Case, sequences: list[Events]) -> Bools:
    spans = windows(case.recording, sequences, case.truth.step)
    start, end = np.nanmin(spans) + case.truth.step / 2, np.nanmax(spans) - case.truth.step / 2
    return np.concatenate([term.fitted_columns(start, end) for term in case.truth.terms])


def fitted_network(case: Case, sequences: list[Events], model: HawkesMLE) -> Network:
    truth = case.truth
    rates = np.zeros_like(truth.rates)
    rates[:, _fitted_columns(case, sequences)] = model.intercept_.reshape(truth.n_nodes, -1)
    shapes = truth.kernels
    if case.fitting.kernel != "given":
        values = tuple(getattr(model.kernel_, name) for name in shapes[0].parameters)
        shapes = [Kernel(shapes[0].family, tuple(np.asarray(value, float) for value in values))]
    return replace(
        truth,
        rates=rates,
        kernels=shapes,
        coef=model.kernel_coef_,
        pooled_coef=model.population_coef_,
        mark_effect=model.mark_effect_ or 0.0,
        dispersion=model.dispersion_ if case.fitting.fit_dispersion else truth.dispersion,
    )


def effects(case: Case, network: Network) -> Floats:
    """By target and source: the part of each edge that the query asks for."""
    coef, query = network.coef.copy(), case.query
    if query.lags:
        for position, kernel in enumerate(network.kernels):
            coef[:, :, position] *= kernel.mass(query.lags[1]) - kernel.mass(query.lags[0])
    return coef.sum(axis=2) if query.component is None else coef[:, :, query.component]


def parameters(case: Case, sequences: list[Events]) -> Floats:
    """By node: the true baseline, coefficients and pooled terms, in the package's order."""
    truth = case.truth
    rates = truth.rates[:, _fitted_columns(case, sequences)]
    return np.hstack([rates, truth.coef.reshape(truth.n_nodes, -1), truth.pooled_coef])


def true_answer(case: Case, sequences: list[Events]) -> Floats:
    edges = effects(case, case.truth)
    if case.query.name == "summary":
        edges = np.hstack([parameters(case, sequences), edges])
    return edges[case.judged]


def intervals(case: Case, model: HawkesMLE, view: View, method: str = "concentration") -> Floats:
    """By judged node and source, in the case's order whatever the view."""
    query = case.query
    bounds = model.confidence_intervals(
        method,
        level=query.level,
        simultaneous=SCOPES[query.name],
        component=query.component,
        lags=query.lags and (query.lags[0] * view.factor, query.lags[1] * view.factor),
        targets=[view.labels[node] for node in case.judged],
    )
    return bounds[:, np.argsort(view.order)]


def ask(case: Case, model: HawkesMLE, fitted: Network, method: str) -> Answer:
    query, targets = case.query, case.judged.tolist()

    def column(table: pd.DataFrame, name: str) -> Any:
        return np.array([table.loc[table.target == node, name] for node in targets])

    if query.name in CORRECTIONS:
        table = model.edges(
            method,
            level=query.level,
            correction=CORRECTIONS[query.name],
            component=query.component,
            lags=query.lags,
            targets=targets,
        ).sort_values("source")
        return Answer(*(column(table, name) for name in ("coef", "lower", "upper", "significant")))
    if query.name == "summary":
        table = model.summary(method, level=query.level, targets=targets)
        if len(fitted.kernels) == 1:  # the edges are then not listed again at the end
            table = pd.concat([table, table[table.term == "coef"]])
        return Answer(*(column(table, name) for name in ("estimate", "lower", "upper")))
    bounds = intervals(case, model, View.plain(fitted.n_nodes), method)
    return Answer(effects(case, fitted)[targets], bounds[..., 0], bounds[..., 1])


def polyhedra_contain_truth(case: Case, sequences: list[Events], model: HawkesMLE) -> Bools:
    theta = parameters(case, sequences)[:, int(case.fitting.known_baseline) :]
    return np.array(
        [model.confidence_polyhedron_[i].contains(theta[i]) for i in case.judged.tolist()]
    )
