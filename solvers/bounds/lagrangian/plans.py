"""Says how large each round's search for multipliers is, and what it costs."""

from typing import NamedTuple

from reservoir_model.base.arrays import Floats


class Search(NamedTuple):
    """A search has a grid of so many `points`. Over its `steps`, their `size` falls by `decay`."""

    steps: int
    points: int
    size: float
    decay: float


# The first search only mends the LP's duals. The next ones also price flows by pieces.
_FIRST_SEARCHES = (
    Search(steps=25, points=8, size=0.06, decay=8),
    Search(steps=80, points=14, size=0.06, decay=40),
    Search(steps=100, points=19, size=0.02, decay=25),
)
# Each later search has these multiples of the last one's steps, points and size.
_STEPS_RATIO = 1.2
POINTS_RATIO = 1.35
_STEP_SIZE_RATIO = 0.6


class Plan(NamedTuple):
    """A round's search prices flows by pieces between its `kinks`."""

    search: Search
    kinks: list[Floats]


def extent_of(plan: Plan | None) -> tuple[Search, int] | None:
    """Return what decides the work of a plan, so that two plans can be compared."""
    return None if plan is None else (plan.search, len(plan.kinks))


def search_of_round(number: int) -> Search:
    later = max(number + 1 - len(_FIRST_SEARCHES), 0)
    first = _FIRST_SEARCHES[number - later]
    return first._replace(
        steps=round(first.steps * _STEPS_RATIO**later),
        points=round(first.points * POINTS_RATIO**later),
        size=first.size * _STEP_SIZE_RATIO**later,
    )


def step_cost(points: int, kinks: list[Floats]) -> float:
    """Return about the moves that one step of a search makes for each reservoir-step."""
    return 60.0 * (points + 10) * (2 + len(kinks))
