"""What `set_fit_request` and its like have set, as builtins that any scikit-learn can take back."""

import re
from typing import Any

from sklearn import config_context

Requests = dict[str, dict[str, Any]]  # by method, then by argument


def requests_of(estimator: Any, routing: Any) -> Requests:
    """`routing` is the estimator's own object: asking for a copy may pickle the estimator again."""
    methods = re.findall(r"\bset_(\w+)_request\b", " ".join(dir(estimator)))
    return {method: dict(getattr(routing, method).requests) for method in methods}


def restore_requests(estimator: Any, requests: Requests) -> None:
    with config_context(enable_metadata_routing=True):
        for method, aliases in requests.items():
            if aliases:
                getattr(estimator, f"set_{method}_request")(**aliases)
