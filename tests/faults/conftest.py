from types import SimpleNamespace

import numpy as np
import pytest
import zarr
from scipy.spatial import ConvexHull


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    """Large enough for two passes of several waves, with its vertices according to Qhull."""
    points = np.random.default_rng(5).normal(size=(600_000, 4))
    path = tmp_path_factory.mktemp("faults") / "points.zarr"
    zarr.create_array(path, data=points, chunks=(5000, 4), compressors=None)
    return SimpleNamespace(path=path, points=points, vertices=np.sort(ConvexHull(points).vertices))
