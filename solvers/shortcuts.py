"""Work that the kernel can skip, since soft limits hold by the way that it settles a breach."""

from dataclasses import dataclass, replace

import numpy as np

from reservoir_model.formulation.declaration import Settle
from reservoir_model.formulation.links import Link, Settlement
from reservoir_model.formulation.problem import Problem, Rows
from reservoir_model.formulation.shortfalls import NONE, soft_floors
from reservoir_model.system.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Shortcuts:
    # The links and rows that are still needed, and the columns that are not.
    links: tuple[Link | Settlement, ...]
    rows: Rows
    dropped: Ints
    # By reservoir and step: the objective gains this for each MW under the floor.
    soft_floor: Floats
    shortfall_gain: Floats


def find_shortcuts(problem: Problem, reported: Ints) -> Shortcuts:
    rows = problem.general_rows
    uses = np.bincount(rows.matrix.indices, minlength=problem.columns)
    # A breach with no ceiling, and in no rows but those that it is settled by, always meets them.
    takes_up, needed = np.zeros((2, problem.columns), dtype=bool)
    for link in problem.links:
        if isinstance(link, Settlement) and link.settle is Settle.LEAST:
            settled_by = np.bincount(link.owner, minlength=problem.columns)
            takes_up[link.out] = ((settled_by == uses) & (problem.upper == np.inf))[link.out]
        for _, inputs in link.edges():
            needed[inputs] = True
    needed[reported] = True
    takes_up[rows.take(np.isfinite(rows.upper - rows.lower)).matrix.indices] = False
    met = abs(rows.matrix) @ takes_up > 0

    shortfall, floor, _ = soft_floors(problem)
    foldable = takes_up & ~needed & (uses == 1) & (problem.lower == 0)
    folded = (shortfall != NONE) & foldable[shortfall]
    kept = np.ones(problem.columns, dtype=bool)
    kept[shortfall[folded]] = False
    return Shortcuts(
        tuple(_only(link, kept) for link in problem.links),
        rows.take(~met),
        shortfall[folded],
        floor * folded,
        problem.gains[shortfall] * folded,
    )


def _only(link: Link | Settlement, kept: Mask) -> Link | Settlement:
    if not isinstance(link, Settlement):
        return link
    rows = kept[link.owner]
    return replace(
        link,
        out=link.out[kept[link.out]],
        owner=link.owner[rows],
        matrix=link.matrix[rows],
        constant=link.constant[rows],
    )
