"""Kernels: how the effect of an event is spread over the time after it.

Every kernel is a probability density on positive lags, so a coefficient is the expected number
of events that one event causes directly. Any numeric parameter may be a (D, D) array, whose
entry ``[i, j]`` shapes the effect of node ``j`` on node ``i``. A data frame is matched to the nodes
by label. A parameter given as ``"auto"`` is fitted by profile likelihood.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ._lags.curves import TAIL_MASS
from ._lags.cut_power_law import CutPowerLaw, cut_power_law_profile
from ._lags.profiles import BoxProfile, ExponentialProfile, PowerLawProfile, Profile
from ._support.checks import check_numbers, check_unitless
from ._support.labelled import by_label
from ._support.storage import FORMAT_VERSION, Parameterised, brief, check_format, freeze, thaw
from ._support.typing import Floats

__all__ = ["Distribution", "Exponential", "Gamma", "Gaussian", "Histogram", "PowerLaw"]


class _Kernel(Parameterised):
    _limits: ClassVar[dict[str, float | None]]  # from below; None allows zero

    @property
    def _lower_limits(self) -> dict[str, float | None]:
        return self._limits

    def pdf(self, lags: ArrayLike) -> Floats:
        """Evaluate the kernel.

        Parameters
        ----------
        lags : array-like
            Times since the event, broadcast against array parameters.

        Returns
        -------
        ndarray
            The density, which is 0 at negative lags.
        """
        return self._frozen(*self._values()).pdf(lags)

    def cdf(self, lags: ArrayLike) -> Floats:
        """Integrate the kernel from 0.

        Parameters
        ----------
        lags : array-like
            Times since the event, broadcast against array parameters.

        Returns
        -------
        ndarray
            The share of an event's effect that has passed.
        """
        return self._frozen(*self._values()).cdf(lags)

    @property
    def _automatic(self) -> list[str]:
        return [k for k, v in self.get_params().items() if isinstance(v, str) and v == "auto"]

    def _typical(self, lag: float) -> dict[str, float]:
        """Parameters at which effects come after about `lag`, for a search to start from."""
        raise ValueError(f'{type(self).__name__} has no parameter that can be "auto".')

    def _peaked(self, lag: float, width: float) -> dict[str, float]:
        """The same for a sharp effect, given the parameters that are known; if it can have one."""
        return {}

    def _parts(self) -> "list[_Kernel]":
        """The kernels that each get a coefficient."""
        return [self]

    def _values(self) -> list[Floats]:
        if self._automatic:
            raise ValueError(f'{self!r} has a parameter left "auto", which only a fit can choose.')
        return [
            check_numbers(f"The {name} of {type(self).__name__}", getattr(self, name), above=limit)
            for name, limit in self._lower_limits.items()
        ]

    def _arguments(self) -> list[Any]:
        return list(self.get_params().values())

    def _by_label(self, nodes: list[Any]) -> Self:
        """A copy whose labelled parameters are plain arrays in the order of `nodes`."""
        params = self.get_params()
        return type(self)(**{k: by_label(v, k, nodes, lenient=True) for k, v in params.items()})

    def _frozen(self, *values: Any) -> Any:
        raise NotImplementedError

    def _profile(self, *values: float) -> Profile:
        kind: Any = type(self)
        return _tabulated(kind, values)


@lru_cache(maxsize=2048)
def _tabulated(kind: Any, values: tuple[float, ...]) -> Profile:
    return Profile(kind(*values)._frozen(*values))


class Exponential(_Kernel):
    """The kernel ``decay * exp(-decay * t)``.

    Parameters
    ----------
    decay : float or array-like of shape (D, D)
        Positive rate, per unit of time.
    """

    _limits: ClassVar = {"decay": 0.0}

    def __init__(self, decay: ArrayLike | str) -> None:
        self.decay = decay

    def _frozen(self, *values: Any) -> Any:
        return stats.expon(scale=1 / values[0])

    def _profile(self, *values: float) -> Profile:
        return ExponentialProfile(*values)

    def _typical(self, lag: float) -> dict[str, float]:
        return {"decay": 1 / lag}


class Gamma(_Kernel):
    """The kernel proportional to ``t ** (shape - 1) * exp(-decay * t)``.

    Parameters
    ----------
    shape : float or array-like of shape (D, D)
        Any positive number. Above 1, the effect peaks at ``(shape - 1) / decay``.
    decay : float or array-like of shape (D, D)
        Positive rate, per unit of time. The mean lag is ``shape / decay``.
    """

    _limits: ClassVar = {"shape": 0.0, "decay": 0.0}

    def __init__(self, shape: ArrayLike | str, decay: ArrayLike | str) -> None:
        self.shape = shape
        self.decay = decay

    def _frozen(self, *values: Any) -> Any:
        shape, decay = values
        return stats.gamma(shape, scale=1 / decay)

    def _typical(self, lag: float) -> dict[str, float]:
        return {"shape": 2.0, "decay": 2 / lag}

    def _peaked(self, lag: float, width: float) -> dict[str, float]:
        shape = (lag / width) ** 2
        if not isinstance(self.shape, str):
            shape = check_numbers("The shape of Gamma", self.shape, above=0).mean()
        elif not isinstance(self.decay, str):
            shape = lag * check_numbers("The decay of Gamma", self.decay, above=0).mean()
        return {"shape": shape, "decay": shape / lag}


class Gaussian(_Kernel):
    """A normal density, cut off at lag 0 and scaled to integrate to 1.

    Parameters
    ----------
    delay : float or array-like of shape (D, D)
        Lag of the peak; zero or more.
    width : float or array-like of shape (D, D)
        Standard deviation before the cut.
    """

    _limits: ClassVar = {"delay": None, "width": 0.0}

    def __init__(self, delay: ArrayLike | str, width: ArrayLike | str) -> None:
        self.delay = delay
        self.width = width

    def _frozen(self, *values: Any) -> Any:
        delay, width = values
        return stats.truncnorm(-delay / width, np.inf, loc=delay, scale=width)

    def _typical(self, lag: float) -> dict[str, float]:
        return {"delay": lag, "width": lag / 2}

    def _peaked(self, lag: float, width: float) -> dict[str, float]:
        return {"delay": lag, "width": width}


class PowerLaw(_Kernel):
    """The kernel proportional to ``(1 + t / scale) ** -exponent``, as in Omori's law.

    Parameters
    ----------
    exponent : float or array-like of shape (D, D)
        Above 1, so that the kernel has a finite integral; with a cutoff, above 0.
    scale : float or array-like of shape (D, D)
        Lag at which the power law sets in.
    cutoff : float or array-like of shape (D, D), optional
        The longest lag, after which an event has no effect.
    """

    def __init__(
        self,
        exponent: ArrayLike | str,
        scale: ArrayLike | str,
        cutoff: ArrayLike | str | None = None,
    ) -> None:
        self.exponent = exponent
        self.scale = scale
        self.cutoff = cutoff

    @property
    def _lower_limits(self) -> dict[str, float | None]:
        if self.cutoff is None:
            return {"exponent": 1.0, "scale": 0.0}
        return {"exponent": 0.0, "scale": 0.0, "cutoff": 0.0}

    def _frozen(self, *values: Any) -> Any:
        return CutPowerLaw(*values) if values[2:] else stats.lomax(values[0] - 1, scale=values[1])

    def _profile(self, *values: float) -> Profile:
        if values[2:]:
            return cut_power_law_profile(self._frozen(*values))
        return PowerLawProfile(self._frozen(*values), values[0] - 1, values[1])

    def _typical(self, lag: float) -> dict[str, float]:
        return {"exponent": 1.5, "scale": lag / 3, "cutoff": 10 * lag}


class Histogram(_Kernel):
    """A free shape: each pair gets one coefficient for each bin of lags.

    It stands for a list of flat kernels, so ``kernel_coef_`` holds the effect in each bin, and
    `pdf` and `cdf` have a last axis over the bins.

    Parameters
    ----------
    breaks : array-like
        Increasing lags. A bin runs from above one break up to the next.
    """

    def __init__(self, breaks: ArrayLike) -> None:
        self.breaks = breaks

    def pdf(self, lags: ArrayLike) -> Floats:
        """Evaluate each bin's flat kernel at `lags`."""
        return np.stack([part.pdf(lags) for part in self._parts()], axis=-1)

    def cdf(self, lags: ArrayLike) -> Floats:
        """Integrate each bin's flat kernel from 0 to `lags`."""
        return np.stack([part.cdf(lags) for part in self._parts()], axis=-1)

    def _by_label(self, nodes: list[Any]) -> Self:
        return self

    def _arguments(self) -> list[Any]:
        return []

    def _parts(self) -> list[_Kernel]:
        breaks = check_numbers("The breaks of Histogram", self.breaks)
        if breaks.ndim != 1 or len(breaks) < 2 or (np.diff(breaks) <= 0).any():
            raise ValueError(
                f"The breaks of Histogram must be two or more increasing lags; got {self.breaks!r}."
            )
        return [_Box(start, end) for start, end in pairwise(breaks.tolist())]


class _Box(_Kernel):
    _limits: ClassVar = {"start": None, "end": 0.0}

    def __init__(self, start: float, end: float) -> None:
        self.start = start
        self.end = end

    def _frozen(self, *values: Any) -> Any:
        return stats.uniform(values[0], values[1] - values[0])

    def _profile(self, *values: float) -> Profile:
        return BoxProfile(self._frozen(*values), *values)


class Distribution(_Kernel):
    """The density of a SciPy distribution.

    Parameters
    ----------
    distribution : frozen continuous distribution
        Such as ``scipy.stats.lognorm(0.5, scale=2.0)``, with no mass on negative lags.
        Its parameters may be (D, D) arrays.
    """

    def __init__(self, distribution: "stats.distributions.rv_frozen") -> None:
        self.distribution = distribution

    def _values(self) -> list[Floats]:
        frozen = self.distribution
        if not isinstance(getattr(frozen, "dist", None), stats.rv_continuous):
            raise ValueError(
                "Distribution needs a frozen continuous SciPy distribution, such as "
                f"scipy.stats.lognorm(0.5, scale=2.0); got {frozen!r}."
            )
        values = self._numbers()
        first = np.min(frozen.support()[0])
        if np.isnan(first):
            raise ValueError(f"The parameters given to {frozen.dist.name} are outside its domain.")
        if first < 0 and np.max(frozen.cdf(0)) > TAIL_MASS:  # less is rounding in its support
            raise ValueError(
                f"A kernel must be 0 at negative lags, but {frozen.dist.name} starts at {first:g}."
            )
        return values

    def _numbers(self) -> list[Floats]:
        name, given = self.distribution.dist.name, self._arguments()
        check_unitless(f"A parameter of {name}", given)
        try:
            values = np.broadcast_arrays(*given)
        except ValueError:
            raise ValueError(
                f"Each parameter of {name} must be a number or a (D, D) array; got {self!r}."
            ) from None
        if not all(isinstance(item, Real) for value in values for item in value.ravel().tolist()):
            raise ValueError(
                f"The parameters of {self!r} must be numbers: a Distribution has none that can be "
                '"auto". Give their values, or fit a kernel such as Gamma("auto", "auto").'
            )
        return [np.array(value, dtype=float) for value in given]

    def _arguments(self) -> list[Any]:
        frozen = self.distribution
        return [*getattr(frozen, "args", ()), *getattr(frozen, "kwds", {}).values()]

    def _by_label(self, nodes: list[Any]) -> Self:
        given = self._arguments()
        placed = [by_label(value, "a distribution", nodes, lenient=True) for value in given]
        same = all(a is b for a, b in zip(given, placed, strict=True))
        return self if same else type(self)(self._frozen(*placed))

    def _frozen(self, *values: Any) -> Any:
        frozen, n_positional = self.distribution, len(self.distribution.args)
        named = dict(zip(frozen.kwds, values[n_positional:], strict=True))
        return frozen.dist(*values[:n_positional], **named)

    def _profile(self, *values: float) -> Profile:
        return Profile(self._frozen(*values))

    def __repr__(self) -> str:
        frozen = self.distribution
        if not hasattr(frozen, "dist"):
            return super().__repr__()
        given = [*map(brief, frozen.args), *(f"{k}={brief(v)}" for k, v in frozen.kwds.items())]
        return f"{type(self).__name__}({frozen.dist.name}({', '.join(given)}))"

    def __getstate__(self) -> dict[str, Any]:
        # SciPy's own pickles hold its internals, which change between releases.
        frozen = self.distribution
        family = getattr(frozen, "dist", None)
        name = str(getattr(family, "name", None))
        state = {"distribution": frozen}
        if family is not None and type(getattr(stats, name, None)) is type(family):
            state = {"family": name, "args": freeze(frozen.args), "kwds": freeze(frozen.kwds)}
        return {"format_version": FORMAT_VERSION, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state, "kernel")
        if "family" in state:
            family = getattr(stats, state["family"])
            self.distribution = family(*thaw(state["args"]), **thaw(state["kwds"]))
        else:
            self.distribution = state["distribution"]


_Kernels = _Kernel | Sequence[_Kernel]
