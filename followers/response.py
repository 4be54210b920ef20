"""A follower's response to one design, and the gaps that mark it."""

from typing import Any, NamedTuple

import numpy as np

from ..models.arrays import Floats

# The relative gap of every reported figure.
TIGHT_GAP = 1e-12
# In place of a gap: there is no response, or it is not known whether there is one.
NONE, UNKNOWN = np.inf, 1e30


class Response(NamedTuple):
    """`outputs` follows `outputs_of`. Without a response, `why` says what went wrong."""

    inputs: Floats
    outputs: Floats
    gap: float
    # What the responder needs to start another solve from here.
    start: Any = None
    why: str = ""
    # Why it is any one of several tied responses, and not the most even, if it is.
    why_uneven: str = ""

    @property
    def exists(self) -> bool:
        return self.gap < UNKNOWN
