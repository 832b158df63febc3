"""The scales on which fitted values are shown."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit


class Scale(NamedTuple):
    """A scale is the link between a fitted value and the one that is shown."""

    link: str  # "identity", "log" or "logit"
    has_null: bool  # whether a fitted value of 0 means no effect

    @property
    def linear(self) -> bool:
        return self.link == "identity"

    @property
    def null(self) -> list[float]:
        """The fitted value of no effect, if there is one."""
        return [0.0] if self.has_null else []

    def shown(self, fitted: Any) -> Any:
        if self.link == "log":
            with np.errstate(over="ignore"):
                return np.exp(fitted)
        return fitted if self.linear else expit(fitted)

    def fitted(self, shown: Any) -> Any:
        if self.link == "log":
            with np.errstate(divide="ignore"):
                return np.log(shown)
        return shown if self.linear else logit(shown)

    @property
    def ends(self) -> tuple[float, float]:
        """The lowest and the highest value that can be shown."""
        return float(self.shown(-math.inf)), float(self.shown(math.inf))


PLAIN = Scale("identity", has_null=True)
RATIO = Scale("log", has_null=True)
RATE = Scale("log", has_null=False)
PROPORTION = Scale("logit", has_null=False)
