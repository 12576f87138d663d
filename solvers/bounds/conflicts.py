"""Explains an infeasible case by a small conflicting set of limits (a deletion filter, or IIS)."""

import copy
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats, Ints
from reservoir_model.compiler.compiler import Compiled
from reservoir_model.compiler.replay import bound_label
from reservoir_model.model.physics import NEVER_NEGATIVE
from reservoir_model.problem.lifting import Lifted, lift
from reservoir_model.problem.problem import Label, Problem
from reservoir_model.problem.rows import Rows
from reservoir_model.problem.structure.big_ms import find_restated_bounds
from reservoir_model.problem.tightening import tighten
from reservoir_model.problem.tolerance import with_tolerance
from reservoir_model.series.horizon import HM3_PER_M3S_HOUR
from reservoir_model.system.limit_units import FLOW, unit_of, unit_of_key
from reservoir_model.system.reservoir import RAMPS

from ..runtime.deadlines import is_past
from .prior_flows import PriorCause, ramp_cause, reach_causes

logger = logging.getLogger(__name__)

# A limit is made of lower bounds, of upper bounds or of rows.
_LOWER, _UPPER, _ROW = range(3)


@dataclass(frozen=True)
class ConflictingLimit:
    """This is one of several limits that cannot all be kept. `str` gives it as a sentence.

    Attributes:
        constraint: The name of the limit.
        where: The reservoir or other element that it belongs to, or None.
        steps: The steps in which it takes part in the conflict.
        shortfall: If this limit alone is eased by so much in each of those steps, in its own unit,
            the conflict still stands. It is None if no such amount was proven.
        description: All of this in words.
    """

    constraint: str
    where: str | None
    steps: tuple[int, ...]
    shortfall: float | None
    description: str

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True, eq=False)
class _Limit:
    """A limit is one family of bounds or rows at one place, in order of time."""

    kind: int
    family: str
    where: str | None
    positions: Ints
    steps: list[int | None]
    # The limit is tried as if it were looser by this much, in its own unit.
    eased: float = 0.0

    def __getitem__(self, part: slice) -> "_Limit":
        return replace(self, positions=self.positions[part], steps=self.steps[part])


def find_conflict(
    compiled: Compiled, proves: Callable[[Lifted], bool], deadline: float
) -> tuple[ConflictingLimit, ...]:
    """Return a small set of limits that are proven not to be feasible together.

    Whole limits are dropped, and then steps at their ends, for as long as the proof still holds. So
    the set is a conflict at every moment, and is merely larger if time runs out. `proves` says
    whether a problem is proven infeasible, and must hold for the problem itself.
    """
    trials = _Trials(compiled, proves, deadline)
    limits = _fewest(trials, trials.limits)
    # Of all conflicts, users need the worst: the one that is left when a demand is eased the most.
    demand = next((limit for limit in limits if unit_of(limit.family) not in ("m", "hm³")), None)
    if demand is not None:
        others = [limit for limit in trials.limits if limit is not demand]
        easing = _shortfall(trials, demand, others) or _shortfall(trials, demand, limits)
        eased = [replace(demand, eased=0.999 * (easing or 0.0)), *others]
        if trials.conflicts(eased):
            limits = _fewest(trials, eased)
    for position, limit in enumerate(limits):
        limits[position] = _trimmed(trials, limit, limits)
    limits = [replace(limit, eased=0.0) for limit in limits]
    conflict = [
        _described(compiled.problem, limit, _shortfall(trials, limit, limits)) for limit in limits
    ]
    for cause in _prior_causes(compiled, trials, limits):
        text = f"{cause.key} at {cause.where}: {cause.reason}"
        conflict.append(ConflictingLimit(cause.key, cause.where, (), None, text))
    logger.info(
        "The conflict was narrowed from %d limits to %d: %s.",
        len(trials.limits),
        len(limits),
        "the time was up" if trials.is_late else "none of them can be dropped",
    )
    return tuple(conflict)


def _prior_causes(
    compiled: Compiled, trials: "_Trials", limits: list[_Limit]
) -> Iterator[PriorCause]:
    """Yield the flows before the start that these conflicting limits could be kept without."""
    for limit in limits:
        if limit.kind == _ROW and limit.where in compiled.problem.layout.index:
            first = limit.steps[0] or 0
            cause = ramp_cause(compiled.problem, limit.family, str(limit.where), first)
            if cause is not None:
                yield cause

    def is_mended(problem: Problem) -> bool:
        return not trials.on(problem).conflicts(limits) and not trials.is_late

    if not trials.is_late:
        yield from reach_causes(compiled, is_mended)


class _Trials:
    """A trial says whether a subset of the problem's limits is still proven infeasible."""

    def __init__(
        self, compiled: Compiled, proves: Callable[[Lifted], bool], deadline: float
    ) -> None:
        self._compiled = compiled
        self._proves = proves
        self._deadline = deadline
        self._physical = _physical_bounds(compiled.problem)
        self._restated = find_restated_bounds(compiled.problem)
        self.limits = self._all_limits()
        self._needs_lp = self.is_late or not self._tightens_to_nothing(lift(compiled.problem))

    @property
    def is_late(self) -> bool:
        return is_past(self._deadline)

    def conflicts(self, limits: list[_Limit]) -> bool:
        """Return whether these limits alone are proven infeasible. Past the deadline, none are."""
        if self.is_late:
            return False
        lifted = lift(self._keeping(limits))
        if self._needs_lp:
            return self._proves(lifted)
        return self._tightens_to_nothing(lifted)

    def on(self, problem: Problem) -> "_Trials":
        """Return the trials of a problem that differs only in its inflows and its rows' limits."""
        trials = copy.copy(self)
        trials._compiled = replace(self._compiled, problem=problem)
        return trials

    def _tightens_to_nothing(self, lifted: Lifted) -> bool:
        return tighten(with_tolerance(lifted), lambda: self.is_late) is None

    def _keeping(self, limits: list[_Limit]) -> Problem:
        """Return the problem with only these limits, each eased, and the physical bounds."""
        problem = self._compiled.problem
        lower, upper = (bounds.copy() for bounds in self._physical)
        easing = np.full(len(problem.rows), np.inf)
        for limit in limits:
            positions = limit.positions
            if limit.kind == _LOWER:
                lower[positions] = np.maximum(
                    lower[positions], problem.lower[positions] - limit.eased
                )
            elif limit.kind == _UPPER:
                upper[positions] = np.minimum(
                    upper[positions], problem.upper[positions] + limit.eased
                )
            else:
                easing[positions] = limit.eased / self._compiled.scales[positions]
                if limit.family in RAMPS.values():
                    # A ramp is eased per hour, as its key is stated.
                    easing[positions] *= problem.layout.horizon.hours[
                        [step or 0 for step in limit.steps]
                    ]
        rows = self._with_switches_following(upper, easing)
        return replace(problem, lower=lower, upper=upper, rows=rows, labels=())

    def _with_switches_following(self, upper: Floats, easing: Floats) -> Rows:
        """Return the rows with a finite easing, for these upper bounds.

        A row that repeats a bound while its binary leaves it slack gives way with that bound.
        """
        problem, restated = self._compiled.problem, self._restated
        rows = problem.rows
        is_kept = np.isfinite(easing)
        raised = upper[restated.column] - problem.upper[restated.column]
        is_kept[restated.row[np.isinf(raised)]] = False
        extra = restated.weight * np.where(np.isfinite(raised), raised, 0.0)
        # The row is eased by extra x binary, or by extra x (1 - binary).
        weights = np.where(restated.is_slack_at_one, -extra, extra)
        change = sparse.csr_array((weights, (restated.row, restated.binary)), rows.matrix.shape)
        shift = np.zeros(len(rows))
        shift[restated.row] = extra * ~restated.is_slack_at_one
        slack = np.where(is_kept, easing, 0.0)
        eased = Rows(rows.matrix + change, rows.lower + shift - slack, rows.upper + shift + slack)
        return eased.take(is_kept)

    def _all_limits(self) -> list[_Limit]:
        """Return the stated bounds and rows, grouped by family and place."""
        compiled, problem = self._compiled, self._compiled.problem
        stated = (problem.lower > self._physical[0], problem.upper < self._physical[1])
        labelled: list[tuple[int, int, Label]] = [
            (kind, column, bound_label(compiled, column, upper=kind == _UPPER))
            for kind in (_LOWER, _UPPER)
            for column in np.flatnonzero(stated[kind]).tolist()
        ]
        labelled += [(_ROW, row, label) for row, label in enumerate(problem.labels)]
        members: dict[tuple[int, str, str | None], list[tuple[int, int | None]]] = {}
        for kind, position, label in sorted(labelled, key=lambda entry: entry[2].step or 0):
            owner = label.key[0] if isinstance(label.key, tuple) else None
            where = owner if isinstance(owner, str) else label.reservoir
            members.setdefault((kind, label.family, where), []).append((position, label.step))
        return [
            _Limit(
                *key, np.array([position for position, _ in entries]), [step for _, step in entries]
            )
            for key, entries in members.items()
        ]


def _physical_bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds that no user could lift."""
    lower, upper = np.full(problem.columns, -np.inf), np.full(problem.columns, np.inf)
    for quantity in NEVER_NEGATIVE:
        lower[problem.index(quantity)] = 0.0
    for r, site in enumerate(problem.layout.sites):
        storage = problem.index("storage")[r]
        lower[storage], upper[storage] = site.storage_range
        if not site.reservoir.has_plant:
            upper[problem.index("turbine_flow")[r]] = 0.0
    auxiliary = slice(problem.physical_columns, None)
    lower[auxiliary] = np.minimum(problem.lower[auxiliary], 0.0)
    # An own variable's bounds are the user's, unless they only say that it is binary.
    own_columns = problem.own.columns
    lower[own_columns] = np.where(problem.lower[own_columns] == 0, 0.0, -np.inf)
    binary = problem.integer[
        (problem.lower[problem.integer] >= 0) & (problem.upper[problem.integer] <= 1)
    ]
    lower[binary], upper[binary] = 0.0, 1.0
    return lower, upper


def _fewest(trials: _Trials, limits: list[_Limit]) -> list[_Limit]:
    """Return the limits that are left after dropping all that the conflict does not need."""
    position = 0
    stride = max(len(limits) // 2, 1)
    while position < len(limits) and not trials.is_late:
        without = limits[:position] + limits[position + stride :]
        if trials.conflicts(without):
            limits = without
        elif stride > 1:
            stride //= 2
        else:
            stride = max((len(limits) - position) // 2, 1)
            position += 1
    return list(limits)


def _trimmed(trials: _Trials, limit: _Limit, among: list[_Limit]) -> _Limit:
    """Return the limit with the earliest end, and then the latest start, that still conflict."""
    if trials.is_late:
        return limit
    others = [other for other in among if other is not limit]

    def shortest_start_of(limit: _Limit) -> _Limit:
        too_few = 0
        enough = len(limit.steps)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if trials.conflicts([limit[:middle], *others]):
                enough = middle
            else:
                too_few = middle
        return limit[:enough]

    backwards = shortest_start_of(limit)[::-1]
    return shortest_start_of(backwards)[::-1]


def _shortfall(trials: _Trials, limit: _Limit, among: list[_Limit]) -> float | None:
    """Return the largest easing that is proven too small, or None if none would be enough."""
    if trials.is_late:
        return None
    others = [other for other in among if other is not limit]

    def still_conflicts(easing: float) -> bool:
        return trials.conflicts([replace(limit, eased=easing), *others])

    too_little = 1e-5
    enough = 1e9
    if not still_conflicts(too_little) or trials.conflicts(others):
        return None
    while enough > 1.0005 * too_little:
        middle = float(np.sqrt(too_little * enough))
        if still_conflicts(middle):
            too_little = middle
        else:
            enough = middle
    return too_little


def _described(problem: Problem, limit: _Limit, shortfall: float | None) -> ConflictingLimit:
    """Return the limit as a user sees it, with a sentence that describes it."""
    horizon = problem.layout.horizon
    unit = unit_of_key(limit.family)
    steps = tuple(sorted({step for step in limit.steps if step is not None}))
    text = limit.family
    if limit.kind != _ROW and limit.positions[0] >= problem.physical_columns:
        text = f"{'lower' if limit.kind == _LOWER else 'upper'} bound of {text}"
    if limit.where:
        text += f" at {limit.where}"
    if steps:
        text += f", {horizon.describe_steps(steps)}"
    if shortfall is not None:
        text += f": would have to give by at least {shortfall:.4g} {unit}".rstrip()
        if unit == FLOW:
            volume = shortfall * horizon.hours[list(steps)].sum() * HM3_PER_M3S_HOUR
            text += f" ({volume:.4g} hm³ in all)"
    return ConflictingLimit(limit.family, limit.where, steps, shortfall, text)
