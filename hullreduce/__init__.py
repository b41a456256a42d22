"""Shrink a huge point set to the vertices of its convex hull, in any dimension.

The public names load on first use, so that importing the package starts neither numba nor dask.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hullreduce.errors import HullReduceError, InputError, RetryableError
from hullreduce.version import __version__

if TYPE_CHECKING:
    from hullreduce.pipeline.ball import enclosing_ball as enclosing_ball
    from hullreduce.pipeline.contains import contains as contains
    from hullreduce.pipeline.contains import distance as distance
    from hullreduce.pipeline.feasibility import lp_feasible as lp_feasible
    from hullreduce.pipeline.feasibility import strict_feasible as strict_feasible
    from hullreduce.pipeline.generate import generate as generate
    from hullreduce.pipeline.ingest import ingest as ingest
    from hullreduce.pipeline.merge import merge as merge
    from hullreduce.pipeline.mvee import mvee as mvee
    from hullreduce.pipeline.points import open_points as open_points
    from hullreduce.pipeline.reduce import reduce as reduce
    from hullreduce.pipeline.score import score as score
    from hullreduce.pipeline.support import support as support
    from hullreduce.pipeline.triangle import triangle as triangle
    from hullreduce.pipeline.verify import verify as verify
    from hullreduce.results.answers import Distances as Distances
    from hullreduce.results.answers import Membership as Membership
    from hullreduce.results.answers import Support as Support
    from hullreduce.results.answers import TriangleRun as TriangleRun
    from hullreduce.results.ball import Ball as Ball
    from hullreduce.results.ellipsoid import Ellipsoid as Ellipsoid
    from hullreduce.results.feasibility import Feasibility as Feasibility
    from hullreduce.results.loading import load as load
    from hullreduce.results.reduction import Reduction as Reduction
    from hullreduce.results.scores import Scores as Scores

_HOMES = {
    "Ball": "results.ball",
    "Distances": "results.answers",
    "Ellipsoid": "results.ellipsoid",
    "Feasibility": "results.feasibility",
    "Membership": "results.answers",
    "Reduction": "results.reduction",
    "Scores": "results.scores",
    "Support": "results.answers",
    "TriangleRun": "results.answers",
    "contains": "pipeline.contains",
    "distance": "pipeline.contains",
    "enclosing_ball": "pipeline.ball",
    "generate": "pipeline.generate",
    "ingest": "pipeline.ingest",
    "load": "results.loading",
    "lp_feasible": "pipeline.feasibility",
    "merge": "pipeline.merge",
    "mvee": "pipeline.mvee",
    "open_points": "pipeline.points",
    "reduce": "pipeline.reduce",
    "score": "pipeline.score",
    "strict_feasible": "pipeline.feasibility",
    "support": "pipeline.support",
    "triangle": "pipeline.triangle",
    "verify": "pipeline.verify",
}

__all__ = ["HullReduceError", "InputError", "RetryableError", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hullreduce' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hullreduce.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
