"""The ellipsoid solvers that `benchmarks.ellipsoid` compares against. They share no code with hullreduce.

Both work on every row, update the leverages in O(nd) a step with one BLAS product, and stop at the gap that
`hullreduce.mvee` stops at: the log volume of the ellipsoid through the farthest row, less the dual bound. Both return
that log volume, without the unit ball's.
"""

import numba
import numpy as np

# Steps between eliminations. On the Gaussian cases 20 to 100 are equally fast, and fewer are slower.
ELIMINATE_EVERY = 50


def khachiyan(points, gap):
    """Khachiyan's method: steps toward the farthest row, from equal weights."""
    lifted = _lifted(points)
    weights = np.full(len(points), 1 / len(points))
    return _log_volume(lifted, *_ascend(lifted, weights, _excess(points, gap), False))


def wolfe_atwood(points, gap, compiled=False):
    """Toward and away steps from the start of Kumar and Yildirim, with Harman and Pronzato's elimination."""
    lifted = _lifted(points)
    ascend = _compiled_ascend if compiled else _ascend
    return _log_volume(lifted, *ascend(lifted, _kumar_yildirim(lifted[:-1]), _excess(points, gap), True))


def _lifted(points):
    """One point a column, which is the layout that BLAS multiplies fastest, above a row of ones."""
    lifted = np.ones((points.shape[1] + 1, len(points)))
    lifted[:-1] = points.T
    return lifted


def _excess(points, gap):
    return points.shape[1] * np.expm1(2 * gap / points.shape[1])


def _kumar_yildirim(columns):
    weights, across = np.zeros(columns.shape[1]), np.eye(len(columns))
    while across.size:
        heights = across[0] @ columns
        ends = [heights.argmax(), heights.argmin()]
        weights[ends] = 1.0
        chord = across @ (columns[:, ends[0]] - columns[:, ends[1]])
        across = np.linalg.qr(chord[:, None], mode="complete")[0].T[1:] @ across
    return weights / weights.sum()


def _leverages(inverse, lifted):
    products = inverse @ lifted
    products *= lifted
    return products.sum(axis=0)


def _ascend(lifted, weights, excess, away_steps):
    """Returns the support and its weights."""
    size = len(lifted)
    support = np.flatnonzero(weights)
    inverse = np.linalg.inv((lifted[:, support] * weights[support]) @ lifted[:, support].T)
    leverages = _leverages(inverse, lifted)
    held, shares = support, weights[support]  # a sparse start makes the away step cost next to nothing
    steps = 0
    while True:
        pivot = leverages.argmax()
        above = leverages[pivot] - size
        if above <= excess:
            return lifted[:, held], shares
        steps += 1
        if away_steps and steps % ELIMINATE_EVERY == 0:
            kept = leverages >= size * (1 + above / 2 - np.sqrt(above * (4 + above - 4 / size)) / 2)
            kept[held] = True
            alive = np.flatnonzero(kept)
            if len(alive) < 0.9 * len(kept):  # or the copy costs more than it saves
                lifted, leverages = np.ascontiguousarray(lifted[:, alive]), leverages[alive]
                held, pivot = np.searchsorted(alive, held), leverages.argmax()

        slot, emptying = pivot, -np.inf
        if away_steps:
            slot = leverages[held].argmin()
            if size - leverages[held[slot]] > above:
                pivot, emptying = held[slot], -shares[slot] / (1 - shares[slot])
            else:
                slot = (held == pivot).argmax()
                if held[slot] != pivot:
                    slot, held, shares = len(held), np.append(held, pivot), np.append(shares, 0.0)
        leverage = leverages[pivot]
        length = max((leverage - size) / (size * (leverage - 1)), emptying)

        solved = inverse @ lifted[:, pivot].copy()
        shrink, rescale = length / (1 - length + length * leverage), 1 / (1 - length)
        inverse -= np.outer(shrink * solved, solved)
        inverse *= rescale
        products = solved @ lifted
        products *= products
        products *= shrink
        leverages -= products
        leverages *= rescale
        shares *= 1 - length
        shares[slot] += length
        if length == emptying:
            held, shares = np.delete(held, slot), np.delete(shares, slot)


numba.extending.register_jitable(_leverages)
_compiled_ascend = numba.njit(_ascend, fastmath=True)


def _log_volume(lifted, support, shares):
    """The ellipsoid is scaled to the farthest of all the rows, the eliminated ones too."""
    moment = (support * shares) @ support.T
    farthest = _leverages(np.linalg.inv(moment), lifted).max() - 1
    return (np.linalg.slogdet(moment)[1] + (len(lifted) - 1) * np.log(farthest)) / 2
