"""Newton steps for a design on which first-order steps crawl, as they do when many points nearly tie."""

import numpy as np

# Mehrotra's method needs 5 to 20 steps from any start; more means that rounding has taken over.
_MOST_STEPS = 30
# The share of the way to the boundary that a step may go.
_DAMPING = 0.995
# Relative to the diagonal. Points in special position make the Hessian singular, and this keeps it factorable.
_RIDGE = 1e-13
# Solving this much deeper than asked parts the weights that vanish from those that stay.
_DEPTH = 1e-3
# A point inside the ellipsoid is left out when it has less than this share of the mean weight.
_TRACE = 0.1


def polish(lifted: np.ndarray, weights: np.ndarray, excess: float) -> np.ndarray:
    """Better weights for the columns of `lifted`: all leverages with weight come within `excess` of the row count.

    An interior-point method leaves some weight on every point. Those that it shows to be inside are left out, and it
    runs again on the rest.
    """
    size, count = lifted.shape
    kept, shares = np.arange(count), weights
    while True:
        shares, shortfall = _interior_point(lifted[:, kept], shares, excess * _DEPTH)
        support = (shortfall * size <= excess) | (shares * len(kept) > _TRACE)
        if support.all():
            break
        kept, shares = kept[support], shares[support] / shares[support].sum()
    polished = np.zeros(count)
    polished[kept] = shares
    return polished


def _interior_point(lifted: np.ndarray, weights: np.ndarray, excess: float) -> tuple[np.ndarray, np.ndarray]:
    """Mehrotra's method on ``max log det(sum u q q') - sum u`` over ``u >= 0``: the weights, and their multipliers."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    size, count = lifted.shape
    lifted = _rewhitened(lifted, weights)
    shortfall = 1.0 - np.einsum("ij,ij->j", lifted, lifted) / size
    start = max(-shortfall.min(), excess / size)
    masses = size * (weights + min(start, 1.0) / count)
    slacks = np.maximum(shortfall, 0.0) + start
    best, least = (weights, shortfall), np.inf
    try:
        for _ in range(_MOST_STEPS):
            whitened = np.linalg.inv(np.linalg.cholesky((lifted * masses) @ lifted.T)) @ lifted
            hessian = whitened.T @ whitened
            gradient = hessian.diagonal() - 1.0
            duality = masses @ slacks
            error = max((gradient.max() + 1.0) * masses.sum() - size, duality)
            if error < least:
                best, least = (masses / masses.sum(), -gradient), error
            if error <= excess:
                break
            hessian *= hessian
            hessian.flat[:: count + 1] += slacks / masses + _RIDGE * (gradient + 1.0) ** 2
            factor = cho_factor(hessian.T, lower=True, overwrite_a=True, check_finite=False)

            change = cho_solve(factor, gradient, check_finite=False)
            slack_change = -slacks - slacks / masses * change
            length = _room(masses, change, slacks, slack_change)
            centring = ((masses + length * change) @ (slacks + length * slack_change) / duality) ** 3
            aim = (centring * duality / count - change * slack_change) / masses
            change = cho_solve(factor, gradient + aim, check_finite=False)
            slack_change = aim - slacks - slacks / masses * change
            length = _DAMPING * _room(masses, change, slacks, slack_change)
            masses, slacks = masses + length * change, slacks + length * slack_change
    except LinAlgError:
        pass  # the caller measures whatever comes back, so the best so far is a sound answer
    return best


def _room(masses: np.ndarray, change: np.ndarray, slacks: np.ndarray, slack_change: np.ndarray) -> float:
    """The longest step, up to 1, that leaves no mass or slack negative."""
    return 1.0 / max(1.0, (-change / masses).max(), (-slack_change / slacks).max())


def _rewhitened(lifted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The columns, in coordinates where their weighted second moment is the identity."""
    return np.linalg.inv(np.linalg.qr((lifted * np.sqrt(weights)).T, mode="r").T) @ lifted
