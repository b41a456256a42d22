import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy.spatial import ConvexHull

import hullreduce as hr
from tests.conftest import ROOT

WORKFLOWS = ROOT / "workflows"


def cloud(rows, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, 3))


def write_store(path, points, chunk_rows=500):
    return zarr.create_array(path, data=points, chunks=(chunk_rows, points.shape[1]))


def assert_is_hull(path, points):
    np.testing.assert_array_equal(hr.load(path).indices, np.sort(ConvexHull(points).vertices))


def assert_encloses(center, matrix, points):
    offsets = points - center
    assert np.einsum("ij,jk,ik->i", offsets, matrix, offsets).max() == pytest.approx(1, abs=1e-6)


def orchestrator(name):
    """The command in the environment that `make test-slow` sets up for it, or else on the path."""
    command = shutil.which(name, path=f"{ROOT}/.venv-{name}/bin{os.pathsep}{os.environ['PATH']}")
    return command or pytest.skip(f"{name} is not installed; `make test-slow` installs it")


@pytest.fixture(autouse=True)
def commands(tmp_path, monkeypatch):
    """Work in an empty folder, with `hullreduce` and `dask` on the path as this checkout and interpreter have them."""
    folder = tmp_path / "bin"
    folder.mkdir()
    for name in ("hullreduce", "dask"):
        (folder / name).write_text(f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" -m {name} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    return Path(folder)
