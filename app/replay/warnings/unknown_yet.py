"""`pending_label`: one of the labels only says that the outcome is not known yet."""

from collections.abc import Sequence

import numpy as np

from app.files.cells import listed
from app.replay.pending import pending_labels
from app.replay.stream import Roles
from app.replay.warnings.sample import Drawn


def pending_label(roles: Roles, texts: Sequence[str], sample: Drawn) -> str | None:
    """Without --time, the newest rows may be at either end of the file."""
    if len(texts) < 3:
        return None
    dated = ~np.isnan(sample.moments)
    ends = {"newest": 1} if roles.times else {"last": 1, "first": -1}
    for end, sign in ends.items():
        found = pending_labels(
            texts, sample.strata[dated], sign * sample.moments[dated], sample.weights[dated]
        )
        if pending := [texts[position] for position in found]:
            return (
                f"{roles.label.name!r} is {' or '.join(listed([text]) for text in pending)} mostly in the "
                f"{end} rows. If that means that the outcome is not known yet, it is no label to learn, and "
                f"every figure here is off. Pass {roles.label.flags_to_drop(pending)} to have those rows "
                "predicted only."
            )
    return None
