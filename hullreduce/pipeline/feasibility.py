"""Linear feasibility: the paper's sections 6 and 7."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, Unpack

import numpy as np

from hullreduce.errors import InputError
from hullreduce.geometry.systems import Equations, Inequalities, Outcome
from hullreduce.pipeline.matrices import open_matrix, open_rhs
from hullreduce.pipeline.probes import read_all
from hullreduce.pipeline.search import Search
from hullreduce.pipeline.session import ScanOptions, open_scan
from hullreduce.results.feasibility import Feasibility
from hullreduce.scan.scan import Scan


def lp_feasible(A: Any, b: Any, *, bound: float | None = None, **options: Unpack[ScanOptions]) -> Feasibility:
    """Solve ``Ax = b, x >= 0``, or prove that it has no solution.

    Parameters
    ----------
    A : array, sparse matrix, data frame or path
        One row for each equation. Its columns may be more than fit in memory.
    b : array_like or path
        One entry for each equation.
    bound : float, optional
        Seek a solution with ``sum(x) <= bound``, by the paper's reduction. The status is still that of the system
        itself: if all its solutions exceed the bound, one of them is returned and `within_bound` is False.
    **options
        `client`, `workers`, `memory_limit` and the others of `reduce`.

    Returns
    -------
    Feasibility
        `status`, with `x` or a `certificate` y such that ``A.T @ y <= 0 < b @ y``.

    Examples
    --------
    >>> import hullreduce as hr
    >>> hr.lp_feasible([[1, 1], [1, -1]], [3, 1]).x.round(9).tolist()
    [2.0, 1.0]
    >>> hr.lp_feasible([[1, 1], [1, -1]], [1, 3]).status
    'infeasible'
    """
    if bound is not None and (isinstance(bound, bool) or not isinstance(bound, Real) or not bound >= 0):
        raise InputError(f"bound must be a number, 0 or more, or None; not {bound!r}.")
    bound = None if bound is None or bound == np.inf else float(bound)
    with _open_vectors(A, options, by_columns=True) as scan:
        rhs = read_all(open_rhs(b, scan.source.n_columns, options))[:, 0]
        search = Search(scan, None)
        bounded = Outcome() if bound is None else search.settle(Equations(rhs, bound))
        found = bounded if bounded.weights is not None else search.settle(Equations(rhs, hint=bounded.direction))
        x = _spread(found, scan)
        if x is None:
            return Feasibility(
                status=_status(scan, x, found.direction), certificate=found.direction, report=scan.report()
            )
        within = None if bound is None else bool(x.sum() <= bound)
        if within is False:
            proof = "No solution has" if bounded.direction is not None else "Rounding hides whether any solution has"
            scan.warn(f"{proof} sum(x) <= {bound:g}. The system is feasible, and x has the sum {x.sum():g}.")
        excuse = None if within else bounded.direction
        return Feasibility(status="feasible", x=x, within_bound=within, bound_certificate=excuse, report=scan.report())


def strict_feasible(A: Any, b: Any, **options: Unpack[ScanOptions]) -> Feasibility:
    """Solve ``Ax < b``, or prove that it has no solution.

    Parameters
    ----------
    A : array, sparse matrix, data frame or path
        One row for each inequality. They may be more than fit in memory.
    b : array_like or path
        One entry for each inequality.
    **options
        `columns`, `client`, `workers`, `memory_limit` and the others of `reduce`.

    Returns
    -------
    Feasibility
        `status`, with `x` or a `certificate` y such that ``y >= 0, sum(y) = 1, A.T @ y = 0, b @ y <= 0``.

    Examples
    --------
    >>> import hullreduce as hr
    >>> 1 < float(hr.strict_feasible([[1], [-1]], [2, -1]).x[0]) < 2
    True
    >>> hr.strict_feasible([[1], [-1]], [1, -1]).certificate.round(9).tolist()
    [0.5, 0.5]
    """
    with _open_vectors(A, options, by_columns=False) as scan:
        found = Search(scan, open_rhs(b, scan.source.n_rows, options)).settle(Inequalities())
        x, certificate = None if found.direction is None else found.direction[:-1], _spread(found, scan)
        return Feasibility(status=_status(scan, x, certificate), x=x, certificate=certificate, report=scan.report())


@contextmanager
def _open_vectors(matrix: Any, options: ScanOptions, *, by_columns: bool) -> Iterator[Scan]:
    source = open_matrix(matrix, options, by_columns=by_columns)
    with open_scan(source, **(options | {"columns": None})) as scan:
        yield scan


def _spread(found: Outcome, scan: Scan) -> np.ndarray | None:
    if found.weights is None:
        return None
    weights = np.zeros(scan.source.n_rows)
    weights[found.support] = found.weights
    return weights


def _status(scan: Scan, x: np.ndarray | None, certificate: np.ndarray | None) -> str:
    if x is None and certificate is None:
        scan.warn("The system is undecided: it is too near the edge of feasibility for float64 to prove either.")
    return "feasible" if x is not None else "infeasible" if certificate is not None else "undecided"
