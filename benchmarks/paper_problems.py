"""The random problems of the paper's section 9, with rows as points."""

import numpy as np

KINDS = ("gaussian", "sphere")
BOUND = 1200.0  # the paper's M


def cloud(rng: np.random.Generator, kind: str, count: int, dims: int) -> np.ndarray:
    """Standard Gaussian points, or uniform ones on the unit sphere."""
    points = rng.standard_normal((count, dims))
    return points if kind == "gaussian" else points / np.linalg.norm(points, axis=1, keepdims=True)


def mixtures(rng: np.random.Generator, points: np.ndarray, count: int) -> np.ndarray:
    """Convex combinations with uniform weights, scaled to sum to one."""
    weights = rng.random((count, len(points)))
    return (weights / weights.sum(axis=1, keepdims=True)) @ points


def membership(kind: str, dims: int, count: int, inside: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Points and a query: a mixture of them all, or one more draw. The paper does not say how it chose queries."""
    rng = np.random.default_rng(seed)
    points = cloud(rng, kind, count, dims)
    return points, (mixtures(rng, points, 1) if inside else cloud(rng, kind, 1, dims))[0]


def equations(kind: str, dims: int, count: int, feasible: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """`A` and `b` of ``Ax = b, x >= 0``. Otherwise than `feasible`, `A` loses half its rank and `b` leaves its span."""
    rng = np.random.default_rng(seed)
    matrix = cloud(rng, kind, count, dims).T
    if feasible:
        return matrix, matrix @ rng.random(count)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    values[dims // 2 :] = 0.0
    perturbed = np.diag(values) + rng.standard_normal((dims, dims))
    return (left * values) @ right, left @ perturbed @ right @ rng.standard_normal(count)


def inequalities(kind: str, dims: int, count: int, feasible: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """`A` and `b` of ``Ax < b``, with `count` rows. The recipe for infeasible ones does not guarantee it."""
    rng = np.random.default_rng(seed)
    matrix = cloud(rng, kind, count, dims)
    return matrix, matrix @ rng.random(dims) + (0.5 if feasible else -2.0)


def redundant(kind: str, dims: int, count: int, share: float, seed: int = 0) -> np.ndarray:
    """Shuffled points, `share` of which are mixtures of the others."""
    rng = np.random.default_rng(seed)
    drawn = cloud(rng, kind, count - round(share * count), dims)
    return rng.permutation(np.vstack([drawn, mixtures(rng, drawn, count - len(drawn))]))


def equations_as_membership(matrix: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and query of the paper's section 7."""
    dims, count = matrix.shape
    points = np.zeros((count + 2, dims + 2))
    points[:count, :dims], points[: count + 1, dims] = matrix.T, 1.0
    points[-1] = [*-rhs, -BOUND, 1.0]
    return points, np.append(np.zeros(dims + 1), 1 / (BOUND + 1))


def inequalities_as_membership(matrix: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and query of the paper's section 6. The system is feasible when the query is outside."""
    dims = matrix.shape[1]
    return np.vstack([np.column_stack([matrix, rhs]), np.eye(dims + 1)[-1]]), np.zeros(dims + 1)
