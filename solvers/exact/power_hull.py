"""The concave hull of a plant's power over outflow and pool level, with a proven margin.

Taking the plant as a whole is far tighter than relaxing its links one by one. docs/bounds.md has
the argument for each step.
"""

import numpy as np

from reservoir_model.formulation.lifting import HeadCeiling, Lifted
from reservoir_model.system.arrays import Floats

from .envelopes import ABOVE, Planes, cover, thinned
from .intervals import Box, nodes_within

_FLOW_SEGMENTS = 16


class PowerHull:
    def __init__(self, lifted: Lifted, ceiling: HeadCeiling, box: Box) -> None:
        problem, r = lifted.problem, ceiling.reservoir
        site = problem.layout.sites[r]
        self._power, outflow = problem.index("power")[r], problem.index("outflow")[r]
        self._inputs = np.column_stack([outflow, ceiling.height])
        tailwater, error = thinned(ceiling.tailwater)
        fixed_loss = site.reservoir.head_loss - error
        coefficient = np.full(len(outflow), site.mw_per_flow_head)
        if r in lifted.efficiency:
            coefficient *= box.upper[lifted.efficiency[r]]

        least, most = box[outflow]
        turbine_limit = box.upper[problem.index("turbine_flow")[r]]
        spaced = np.linspace(least, turbine_limit.clip(least, most), _FLOW_SEGMENTS + 1, axis=1)
        flow = np.sort(np.hstack([spaced, nodes_within(tailwater.x, least, most)[:, 1:]]))
        turbined = np.minimum(flow, turbine_limit[:, None])
        # (2, steps, 1): power is linear in the level, so only its two extremes matter.
        height = np.array(box[ceiling.height])[:, :, None]
        still_head = height - tailwater(flow) - fixed_loss

        # More flow means more power only while the loss takes under a third of the head.
        loss = site.reservoir.head_loss_coefficient
        loss_counts = 3 * loss * turbined[:, -1] ** 2 <= still_head.min(axis=(0, 2))
        losses = np.where(loss_counts, loss, 0.0)[:, None]
        power = turbined * (still_head - losses * turbined**2)

        # Between nodes the power bulges above its chord by at most |f''| * width² / 8.
        width = np.diff(turbined)
        bulge = (2 * np.diff(tailwater(flow)) * width + 6 * losses * turbined[:, 1:] * width**2) / 8
        margin = np.maximum(np.pad(bulge, ((0, 0), (1, 0))), np.pad(bulge, ((0, 0), (0, 1))))
        power = coefficient[:, None] * np.maximum(power + margin, 0.0)

        nodes = np.stack(np.broadcast_arrays(flow, height, power), axis=-1)
        self._cloud = _capped(nodes, box.upper[self._power])

    def planes(self, values: Floats) -> Planes:
        points, power = self._cloud[:, :, :2], self._cloud[:, :, 2]
        return cover(self._power, ABOVE, self._inputs, points, power, values)


def _capped(nodes: Floats, capacity: Floats) -> Floats:
    """The nodes cut off at the capacity, with each place where an edge of a cell crosses it."""
    low, high = nodes
    edges = [(low, high)] + [(a[:, :-1], b[:, 1:]) for a in (low, high) for b in (low, high)]
    start, end = (np.concatenate(side, axis=1) for side in zip(*edges, strict=True))
    fraction = (capacity[:, None] - start[:, :, 2]) / (end[:, :, 2] - start[:, :, 2])
    crosses = (fraction > 0) & (fraction < 1)
    crossings = start + np.where(crosses, fraction, 0.0)[:, :, None] * (end - start)
    first = np.argsort(~crosses, axis=1, kind="stable")[:, : crosses.sum(axis=1).max()]
    cloud = np.concatenate([low, high, np.take_along_axis(crossings, first[:, :, None], 1)], axis=1)
    cloud[:, :, 2] = np.minimum(cloud[:, :, 2], capacity[:, None])
    return cloud
