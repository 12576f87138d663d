"""One part's parents and children, during a stage of NSGA-II."""

import numpy as np

from reservoir_model.cext.breeding import TABLE_SIZE, Breeding
from reservoir_model.system.arrays import Floats, Ints

from .parts import Part
from .reach import Reach


def blend_table(index: float) -> Floats:
    """Equally likely shares of the way to the mate: half are 0, and a quarter change sides."""
    chance = (np.arange(TABLE_SIZE // 4) + 0.5) / (TABLE_SIZE // 4)
    spread = np.where(chance < 0.5, 2 * chance, 0.5 / (1 - chance)) ** (1 / (index + 1))
    return np.concatenate([np.zeros(TABLE_SIZE // 2), (1 - spread) / 2, (1 + spread) / 2])


def nudge_table(index: float) -> Floats:
    """Equally likely polynomial mutations, as shares of a gene's range."""
    chance = (np.arange(TABLE_SIZE // 2) + 0.5) / (TABLE_SIZE // 2)
    size = 1 - chance ** (1 / (index + 1))
    return np.concatenate([-size, size])


class Brood:
    """`stock` has a row for each parent, at first on top, and one for each child."""

    def __init__(
        self, part: Part, changed: int | None, genes: Floats, blends: Floats, nudges: Floats
    ) -> None:
        self.reach = reach = Reach(part, changed)
        parents, offsets, self._rest = reach.enter(genes)
        self.stock = np.empty((2 * len(parents), parents.shape[1]))
        self.stock[: len(parents)] = parents
        self._breeding = Breeding(
            spans=reach.spans,
            lower=reach.space.lower,
            upper=reach.space.upper,
            blends=blends,
            nudges=nudges,
            corridors=reach.corridors,
            edges=reach.space.edges,
            offsets=offsets,
        )

    def raise_children(self, lineage: Ints, mutation: float, key: int) -> Floats:
        """Their scores, not yet `settled`. Calls may run side by side."""
        runner = self.reach.space.reading
        scores = runner.raise_children(self.stock, lineage, self._breeding, mutation, key)
        scores[:, -1] += self._rest[lineage[:, -1]]
        return scores
