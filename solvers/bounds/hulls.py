"""Supporting planes of the upper convex hull, for many small point clouds at once."""

import numpy as np

from reservoir_model.system.arrays import Floats

_MOST_PIVOTS = 40


def covering_planes(points: Floats, heights: Floats, at: Floats) -> tuple[Floats, Floats]:
    """For each cloud, the slopes and intercept of the plane above it that is lowest at `at`.

    `points` is (clouds, points, dimensions), in one or two dimensions, and includes the corners of
    its own bounding box. The slopes come from a simplex method. The intercept is then taken over
    all points, so that the plane covers them however inexact the slopes are.
    """
    low, width = points.min(axis=1), np.ptp(points, axis=1)
    varies = width > 1e-9 * (1 + np.abs(low))
    slopes = np.zeros(at.shape)
    for pattern in np.unique(varies[varies.any(axis=1)], axis=0):
        clouds = np.flatnonzero((varies == pattern).all(axis=1))
        chosen = np.ix_(clouds, pattern)
        unit = (points[clouds][:, :, pattern] - low[chosen][:, None]) / width[chosen][:, None]
        target = ((at[chosen] - low[chosen]) / width[chosen]).clip(1e-7, 1 - 2e-7)
        slopes[chosen] = _best_slopes(unit, heights[clouds], target) / width[chosen]
    return slopes, (heights - np.einsum("cpd,cd->cp", points, slopes)).max(axis=1)


def _best_slopes(points: Floats, heights: Floats, at: Floats) -> Floats:
    """Keep a simplex around the target, and swap in the point highest above its plane."""
    count, _, dimensions = points.shape
    corners = np.zeros((count, dimensions + 1, dimensions))
    corners[:, 1] = 1.0
    if dimensions == 2:
        corners[np.arange(count), 2, at.argmax(axis=1)] = 1.0
    distance = np.abs(points[:, None] - corners[:, :, None]).sum(axis=3)
    simplex = distance.argmin(axis=2)

    points = np.concatenate([points, np.ones((*points.shape[:2], 1))], axis=2)
    at = np.column_stack([at, np.ones(count)])
    close_enough = 1e-9 * (np.ptp(heights, axis=1) + 1e-9)
    slopes = np.zeros((count, dimensions))
    clouds = np.arange(count)
    for _ in range(_MOST_PIVOTS):
        each = np.arange(len(clouds))
        inverse = np.linalg.inv(points[each[:, None], simplex])
        plane = np.einsum("cij,cj->ci", inverse, heights[each[:, None], simplex])
        slopes[clouds] = plane[:, :-1]
        above = heights - (points @ plane[:, :, None])[:, :, 0]
        entering = above.argmax(axis=1)
        weights = np.einsum("cij,ci->cj", inverse, at).clip(0, None)
        direction = np.einsum("cij,ci->cj", inverse, points[each, entering])
        ratio = np.where(direction > 1e-7, weights / np.maximum(direction, 1e-7), np.inf)
        simplex[each, ratio.argmin(axis=1)] = entering
        going = above[each, entering] > close_enough[clouds]
        going &= np.abs(np.linalg.det(points[each[:, None], simplex])) > 1e-13
        if not going.any():
            break
        clouds, points, heights, at, simplex = (
            array[going] for array in (clouds, points, heights, at, simplex)
        )
    return slopes
