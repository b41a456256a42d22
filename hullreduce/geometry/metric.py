"""The space in which a tolerance is measured. Whitening is no isometry, so this is not the oracle's usual frame."""

from dataclasses import dataclass

import numpy as np

from hullreduce.errors import InputError
from hullreduce.geometry.scaling import Scaling

# A column narrower than this share of the widest counts as this wide: that overstates no distance by anything visible.
_NARROWEST = 1e-30


@dataclass(frozen=True)
class Metric:
    """Scaled columns times `weights`. A distance here is `unit` times as long in the user's units."""

    scaling: Scaling
    weights: np.ndarray
    unit: float

    @classmethod
    def of(cls, scaling: Scaling, *, relative: bool) -> "Metric":
        """The input's own units, or with `relative` those of the columns' ranges."""
        varying = scaling.scale > 0
        if relative or not varying.any():
            return cls(scaling, np.ones(len(varying)), 1.0)
        with np.errstate(over="ignore"):
            widths = np.divide(1.0, scaling.scale, out=np.zeros(len(varying)), where=varying) / scaling.power
        if not np.isfinite(widths.max()):
            raise InputError("Distances between these rows overflow float64. Use --relative (relative=True).")
        return cls(scaling, np.maximum(widths / widths.max(), _NARROWEST), float(widths.max()))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Input rows as points of this space."""
        points = self.scaling.apply(values)
        points *= self.weights
        return points
