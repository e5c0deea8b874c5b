"""What a batch has brought to light. Each is said once, so that a loop is not flooded."""

import numpy as np

from .._support.warn import warn_of_data, warn_of_model
from .stream import Stream


def warn_of_news(before: Stream | None, now: Stream) -> None:
    if now.waits_too_much and not (before and before.waits_too_much):
        wait = now.schema.clock.show_duration(now.settings.wait)
        warn_of_data(
            f"After each hole the stream waits {wait} for the effect of unseen events to fade, "
            f"and {now.n_holes} holes have cost {now.waited / now.observed:.0%} of its time. A "
            "start_time past the last end_time leaves a hole: if no events were missed, leave "
            "start_time out."
        )
    if before is not None and before.targets is now.targets:
        return
    known = [each.is_rejected for each in before.targets] if before else [False]
    if (new := np.array([each.is_rejected for each in now.targets]) & ~np.array(known)).any():
        names = now.schema.name_nodes(new)
        warn_of_model(
            f"The data also reject the model for node(s) {names}; see diagnose()."
            if any(known)
            else f"The data reject the model for node(s) {names}: no fixed parameters fit them "
            "for long. No more changes are reported for them. Their intervals go on, widened, "
            "for the average since their last change, as a guide with no guarantee. diagnose() "
            "lists such nodes. A new stream with more decays or a periodic baseline may fit "
            "better; HawkesMLE on a stored part says what is wrong."
        )
