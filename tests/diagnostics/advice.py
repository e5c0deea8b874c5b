"""A user's call, and the means to change it as a message says."""

import ast
import re
import warnings
from dataclasses import dataclass, field, replace

import pandas

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, kernels

NAMES = {"PiecewiseBaseline": PiecewiseBaseline, "pandas": pandas, **vars(kernels)}
OF_FIT, OF_EDGES = {"start_time", "end_time"}, {"method", "confirm", "misfit", "lags", "targets"}


@dataclass(frozen=True)
class Call:
    X: object
    options: dict = field(default_factory=dict)
    ask: str | None = None  # the method to call after the fit

    def run(self):
        """The result, and the message of each warning."""
        options = self.options
        fit, ask = ({k: v for k, v in options.items() if k in own} for own in (OF_FIT, OF_EDGES))
        model = HawkesMLE(**{k: v for k, v in options.items() if k not in OF_FIT | OF_EDGES})
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = model.fit(self.X, **fit)
            if self.ask:
                result = getattr(model, self.ask)(**ask)
        return result, [str(each.message) for each in caught]

    def given(self, X=None, **options):
        return replace(self, X=self.X if X is None else X, options=self.options | options)

    def pasting(self, message, *names):
        return self.given(**{name: pasted(message, name) for name in names})


def call(X, ask=None, **options):
    return Call(X, options, ask)


def pasted(message, name):
    """The value of the last `name=...` in a message, as Python reads it."""
    *before, text = re.split(rf"\b{name}=", message)
    assert before, f"No {name} in: {message}"
    for stop in re.finditer(r"[,.)](?=\s|$)|\s|$", text):
        try:
            tree = ast.parse(text[: stop.start()], mode="eval")
        except SyntaxError:
            continue
        return eval(compile(tree, "advice", "eval"), dict(NAMES))
    raise AssertionError(f"No value of {name} in: {message}")
