"""Says how large each round's search for multipliers is, and what it costs."""

from typing import NamedTuple


class Search(NamedTuple):
    """A search has a grid of so many `points`, and prices flows by pieces between so many `kinks`.

    Over its `steps`, their `size` falls by the factor `decay`.
    """

    steps: int
    points: int
    kinks: int
    size: float
    decay: float
    # Each path is refined on finer grids at most so many times.
    refinements: int = 4

    @property
    def step_cost(self) -> float:
        """Return about the moves that one step makes for each reservoir-step."""
        return 60.0 * (self.points + 10) * (2 + self.kinks)


# The first search only mends the LP's duals. Where a pool empties in a few steps, kinks gain most,
_FIRST_SEARCHES = (
    Search(steps=25, points=8, kinks=0, size=0.06, decay=8),
    Search(steps=80, points=14, kinks=3, size=0.06, decay=40),
    Search(steps=100, points=19, kinks=5, size=0.02, decay=25),
)
# and where it takes many, a finer grid does.
_FIRST_SEARCHES_OF_SLOW_POOLS = (
    Search(steps=25, points=10, kinks=0, size=0.06, decay=8),
    Search(steps=70, points=20, kinks=1, size=0.06, decay=40),
    Search(steps=90, points=30, kinks=1, size=0.02, decay=25),
    Search(steps=110, points=36, kinks=3, size=0.012, decay=25),
)
# Pools are slow if their turbines need more than so many steps to empty them.
_STEPS_OF_A_SLOW_POOL = 8
# Each later search has these multiples of the last one's steps, points and size.
_STEPS_RATIO = 1.2
_POINTS_RATIO = 1.35
_SIZE_RATIO = 0.6


def search_of_round(number: int, steps_to_empty: float) -> Search:
    """Return the search that a round makes if it can afford to. The first round is number 0."""
    is_slow = steps_to_empty > _STEPS_OF_A_SLOW_POOL
    searches = _FIRST_SEARCHES_OF_SLOW_POOLS if is_slow else _FIRST_SEARCHES
    later = max(number + 1 - len(searches), 0)
    search = searches[number - later]
    return search._replace(
        steps=round(search.steps * _STEPS_RATIO**later),
        points=round(search.points * _POINTS_RATIO**later),
        size=search.size * _SIZE_RATIO**later,
    )
