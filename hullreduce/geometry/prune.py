"""The last step of AVTA: ties and rounding let in members that are no vertices."""

import numpy as np

from hullreduce.geometry.oracle import Hull


def prune(points: np.ndarray, certain: np.ndarray, near: float, threads: int) -> np.ndarray:
    """A mask of the points to keep. Every other lies within `2 * near` of their hull.

    The points are in scaled units, not whitened, since that is where rounding is judged.
    """
    kept = np.ones(len(points), bool)
    doubtful = np.flatnonzero(~certain)
    if len(points) == 1 or not len(doubtful):
        return kept
    hull = Hull(points, threads)
    doubtful = doubtful[np.argsort(hull.places[doubtful])]
    answers = hull.solve(points[doubtful], near=near, clear=near, without=doubtful, weights=True, threads=threads)
    # One at a time, or two members that each hold the other would both go.
    for i in np.flatnonzero(answers.upper <= near):
        member = doubtful[i : i + 1]
        held = kept[answers.support[i][answers.weights[i] > 0]].all()
        if held or hull.solve(points[member], near=near, clear=near, without=member).upper[0] <= near:
            kept[member] = False
            hull.show(member, False)
    # Along a gentle curve each removal is within rounding and their sum is not, so look again at all that went.
    gone = np.flatnonzero(~kept)
    distances = hull.solve(points[gone], near=2 * near, threads=threads).upper
    for member in gone[np.argsort(-distances)][: np.count_nonzero(~(distances <= 2 * near)), None]:
        if not hull.solve(points[member], near=2 * near).upper[0] <= 2 * near:
            kept[member] = True
            hull.show(member, True)
    return kept
