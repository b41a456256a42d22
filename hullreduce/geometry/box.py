"""What counts as rounding when a query is held against an input, in the input's own units."""

import numpy as np

from hullreduce.geometry.leaders import product_error
from hullreduce.geometry.scaling import Scaling
from hullreduce.geometry.triangle import lengths, unit_rows

_EPS = float(np.finfo(np.float64).eps)
# The rounding band of an exact reduction, with columns scaled to their ranges: this, plus ulps of their magnitudes.
_BAND, _BAND_ULPS = 1e-11, 4.0
# The ulps of a coarse column blur the others no further than this, which is about where a reduction stops too.
_MOST_BLUR = 1e-7
# What averaging many rows can lose in one column, in ulps. It is all the room that a constant column gets.
_COLUMN_ULPS = 32.0
# Rounding errors of an inner product that a hyperplane allows for: the oracle's, the conversion's, and the user's.
_ALLOWANCES = 8.0
# Another order of summation could undo a measured lead of fewer ulps than this. The band is twice as wide.
_LEAST_ULPS = 2.0


class Box:
    """The bounding box of the whole input, and the rounding band that goes with it."""

    def __init__(self, ranges: np.ndarray) -> None:
        self.ranges, self.sizes = ranges, np.abs(ranges).max(axis=0)
        self.scaling = scaling = Scaling.of(ranges, np.dtype(np.float64))
        self.varying = scaling.scale > 0
        self.spans = np.divide(1.0, scaling.scale, out=np.zeros(len(self.sizes)), where=self.varying) / scaling.power
        ulps = _EPS * self.sizes * scaling.power * scaling.scale
        noise = _BAND_ULPS * float(np.linalg.norm(ulps))
        bands = _BAND + np.minimum(noise, _MOST_BLUR + _COLUMN_ULPS * ulps)
        self.band = float(bands.min())
        self.squeeze = (self.band / bands)[self.varying]  # makes the band a ball
        self.widths = np.where(self.varying, bands * self.spans, _COLUMN_ULPS * _EPS * self.sizes)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The varying columns, in the units of `band`."""
        return self.scaling.apply(values)[:, self.varying] * self.squeeze

    def hyperplanes(self, directions: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Leads and directions in the units of `scaled`, as leads along unit normals in the input's."""
        spans = self.spans[self.varying]
        normals = np.zeros((len(directions), len(self.spans)))
        normals[:, self.varying] = directions * (self.squeeze * (spans.min() / spans))
        with np.errstate(divide="ignore", invalid="ignore"):
            return lower * spans.min() / lengths(normals), unit_rows(normals)

    def allowance(self, normals: np.ndarray, queries: np.ndarray) -> np.ndarray:
        """How far rounding can move a row or the query along each normal."""
        sizes = product_error(normals, self.sizes) + product_error(normals * queries, np.ones(len(self.sizes)))
        return _ALLOWANCES / 2 * sizes

    def least_lead(self, normal: np.ndarray) -> float:
        """The narrowest lead along a normal that counts, when it has been measured directly."""
        return _LEAST_ULPS * _EPS * float(np.abs(normal) @ self.sizes)
