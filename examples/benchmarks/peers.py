"""Other packages' fits, from the event table to `(baseline, coef)`, at their most favourable."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from intensify.core.inference import MLEInference
from intensify.core.kernels.exponential import ExponentialKernel
from intensify.core.processes.hawkes import MultivariateHawkes
from scipy import optimize
from tick.hawkes import HawkesADM4, ModelHawkesExpKernLogLik

REACHED = 0.01  # a fit counts as optimal within this much log-likelihood

Parameters = tuple[np.ndarray, np.ndarray]


class Problem:
    def __init__(self, X: np.ndarray, scenario: dict[str, Any]) -> None:
        self.X, self.n_nodes = X, len(scenario["baseline"])
        self.decay, self.end_time = scenario["decay"], scenario["end_time"]
        self._referee = self._tick_model(self._by_node())

    def log_likelihood(self, baseline: np.ndarray, coef: np.ndarray) -> float:
        """One referee, tick, scores every package's answer."""
        return self._total(self._referee.loss(np.r_[np.maximum(baseline, 1e-300), coef.ravel()]))

    def attempts(self, optimum: float) -> Iterator[tuple[str, list[Callable[[], Parameters]]]]:
        """Each peer's settings, cheapest first."""
        yield "tick, L-BFGS-B", [partial(self._tick, optimum)]
        yield "intensify", [partial(self._intensify, 10.0**-n) for n in range(7, 14)]
        yield "tick, ADM4", [partial(self._adm4, n) for n in (2, 10, 50)]

    def _by_node(self) -> list[np.ndarray]:
        nodes = self.X[:, 1].astype(np.int16)
        times = self.X[:, 0][np.argsort(nodes, kind="stable")]
        return np.split(times, np.cumsum(np.bincount(nodes))[:-1])

    def _start(self, by_node: list[np.ndarray]) -> Parameters:
        """Half of all events spontaneous, half spread evenly over the sources."""
        rates = np.array([len(times) for times in by_node]) / self.end_time
        return rates / 2, np.full((self.n_nodes, self.n_nodes), 0.5 / self.n_nodes)

    def _tick_model(self, by_node: list[np.ndarray]) -> Any:
        return ModelHawkesExpKernLogLik(self.decay, n_threads=2).fit(by_node, self.end_time)

    def _total(self, loss: float) -> float:
        return -loss * len(self.X) - self.n_nodes * self.end_time

    def _tick(self, optimum: float) -> Parameters:
        """Told the optimum, so that it stops at the first step that is close enough."""
        by_node, n_nodes = self._by_node(), self.n_nodes
        model = self._tick_model(by_node)

        def stop_when_close(intermediate_result: Any) -> None:
            if optimum - self._total(intermediate_result.fun) <= REACHED:
                raise StopIteration

        baseline, coef = self._start(by_node)
        x = optimize.minimize(
            model.loss,
            np.r_[baseline, coef.ravel()],
            jac=model.grad,
            method="L-BFGS-B",
            bounds=[(1e-10, None)] * n_nodes + [(0, None)] * n_nodes**2,
            callback=stop_when_close,
            options={"ftol": 0, "gtol": 0, "maxiter": 5000},
        ).x
        return x[:n_nodes], x[n_nodes:].reshape(n_nodes, n_nodes)

    def _intensify(self, tol: float) -> Parameters:
        by_node = self._by_node()
        baseline, coef = self._start(by_node)
        kernels: Any = [[ExponentialKernel(a, self.decay) for a in row] for row in coef]
        process = MultivariateHawkes(self.n_nodes, list(baseline), kernels)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            MLEInference(tol=tol).fit(process, by_node, self.end_time, fit_decay=False)
        return np.array(process.mu), np.array(
            [[k.alpha for k in row] for row in process.kernel_matrix]
        )

    def _adm4(self, max_iter: int) -> Parameters:
        by_node = self._by_node()
        learner = HawkesADM4(self.decay, C=1e12, rho=1e-6, max_iter=max_iter, tol=0, n_threads=2)
        learner.fit(by_node, self.end_time, *self._start(by_node))
        return learner.baseline, learner.adjacency
