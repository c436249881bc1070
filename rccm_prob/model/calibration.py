"""The map from the model's membership probabilities to ones that allow for the fit's own doubt."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from rccm_prob.arrays import Floats

_MARGIN = 1e-6


def tempered(shares: Floats, temperature: float) -> Floats:
    softer = shares ** (1 / temperature)
    return softer / softer.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Calibration:
    temperature: float
    """Divides the log-odds: a fitted person looks surer than they are."""
    confusion: Floats
    """(cluster, cluster): the share of each that goes to another, should their split be wrong."""

    def __call__(self, shares: Floats) -> Floats:
        """(scan, cluster), with each scan's most probable cluster unchanged."""
        softer = tempered(shares, self.temperature)
        mixed, top = softer @ self.confusion, shares.argmax(axis=1)[:, None]
        # With three clusters or more, mixing could put another first; it stops short of that.
        lead = np.take_along_axis(softer, top, 1) - softer
        lag = mixed - np.take_along_axis(mixed, top, 1)
        allowed = np.divide((1 - _MARGIN) * lead, lead + lag, np.ones_like(lag), where=lag > 0)
        return softer + allowed.min(axis=1, keepdims=True) * (mixed - softer)

    def variables(self) -> dict[str, Any]:
        return {"model_temperature": self.temperature, "model_confusion": self.confusion}

    @classmethod
    def from_fit(cls, fit: xr.Dataset) -> Self | None:
        if "model_confusion" not in fit:
            return None
        return cls(float(fit.model_temperature), fit.model_confusion.values)
