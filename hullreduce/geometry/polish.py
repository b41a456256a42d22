"""Newton steps that finish a design, where first-order steps would take thousands.

Over u >= 0 with no bound on their sum, ``log det(sum u q q') - len(q) sum u`` is greatest at the optimal weights of the
lifted points q. Its Hessian is the entrywise square of the whitened points' Gram matrix.
"""

import math

import numpy as np

from hullreduce.kernels.atwood import newton_change

# Projected Newton steps converge in a handful or hardly at all, and so do the sweeps within each.
_MOST_PROJECTED, _MOST_SWEEPS = 10, 60
# A step aims to leave this share of the error: solving its model any better costs more than another step.
_STEP_SHARE = 3e-3
# The objective is self-concordant, so a step that is this short in the Hessian's norm needs no damping.
_FULL_STEP = 0.5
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


def polish(lifted: np.ndarray, weights: np.ndarray, excess: float, finest: float) -> np.ndarray:
    """Better weights for the columns of `lifted`: all leverages with weight come within `excess` of the row count.

    Where that takes the costly method, it goes on to `finest`.
    """
    size, expected = len(lifted), math.inf
    for _ in range(_MOST_PROJECTED):
        whitened = _rewhitened(lifted, weights)
        leverages = np.einsum("ij,ij->j", whitened, whitened)
        error = max(leverages.max() - size, size - leverages[weights > 0].min())
        if error <= excess:
            return weights
        if error > expected:
            break
        hessian = whitened.T @ whitened
        hessian *= hessian
        change = newton_change(hessian, leverages - size, weights, max(error * _STEP_SHARE, excess / 4), _MOST_SWEEPS)
        length = math.sqrt(abs(change @ hessian @ change))
        weights = weights + (change if length <= _FULL_STEP else change / (1 + length))
        weights /= weights.sum()
        expected = error / 2 if length <= _FULL_STEP else math.inf
    return _settle_ties(lifted, weights, finest)


def _settle_ties(lifted: np.ndarray, weights: np.ndarray, excess: float) -> np.ndarray:
    """Where many points nearly tie the Hessian is singular, and only an interior-point method makes headway.

    That leaves some weight on every point. Those that it shows to be inside are left out, and it runs again.
    """
    size, count = lifted.shape
    kept, shares = np.arange(count), weights
    while True:
        shares, shortfall = _interior_point(lifted[:, kept], shares, excess * _DEPTH)
        noise = max(-shortfall.min(), abs(shares @ shortfall))  # where rounding stopped it short of that depth
        support = (shortfall <= max(excess / size, noise / _DEPTH)) | (shares * len(kept) > _TRACE)
        if support.all():
            break
        kept, shares = kept[support], shares[support] / shares[support].sum()
    polished = np.zeros(count)
    polished[kept] = shares
    return polished


def _interior_point(lifted: np.ndarray, weights: np.ndarray, excess: float) -> tuple[np.ndarray, np.ndarray]:
    """Mehrotra's method, on masses that are the weights times the size. Returns the weights and their multipliers."""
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
            whitened = _rewhitened(lifted, masses)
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
    return np.linalg.inv(np.linalg.cholesky((lifted * weights) @ lifted.T)) @ lifted
