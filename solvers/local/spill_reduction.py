"""Stores water that a schedule spills while the reservoir has room, where that costs nothing."""

import numpy as np

from reservoir_model.system.arrays import Floats
from reservoir_model.system.horizon import HM3_PER_M3S_HOUR

from ..evaluation.run import Run

_NOTICEABLE_HM3 = 1e-7
_TIE = 1e-11
_MOST_ROUNDS = 8


def reduce_spill(run: Run) -> None:
    """At full output, more head adds nothing, so the objective alone cannot settle this."""
    space, problem = run.space, run.space.problem
    if run.best is None or run.best.violation[0] > 0:
        return
    floor = run.best.objective[0] - _TIE * abs(run.best.objective[0])
    for r in problem.layout.order:
        # A fuller pool needs less water for the same power, which frees a little more each round.
        for _ in range(_MOST_ROUNDS if space.stores[r].any() else 0):
            if not _hold_once(run, r, floor):
                break


def _hold_once(run: Run, r: int, floor: float) -> bool:
    assert run.best is not None
    space, before = run.space, run.best
    values = space.decode(run.best.candidates[0])
    held = _could_hold(run, values, r)
    steps = np.flatnonzero(held > _NOTICEABLE_HM3)
    for spell in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else ():
        changed = values.copy()
        changed[space.problem.index("storage")[r, spell]] += held[spell]
        trial = run.evaluate(space.encode(changed, matching="power")[None])
        if trial.violation[0] == 0 and trial.objective[0] >= floor:
            # Only genes that spill by choice are encoded from more than the storages.
            run.best = trial
            values = space.decode(trial.candidates[0]) if space.may_spill.any() else changed
    return run.best is not before


def _could_hold(run: Run, values: Floats, r: int) -> Floats:
    """How much fuller the pool would be at the end of each step, had it kept its spill."""
    problem, (lower, upper) = run.space.problem, run.space.problem.box
    storage, outflow, spill = (problem.index(name)[r] for name in ("storage", "outflow", "spill"))
    spare = np.minimum((values - lower)[spill], (values - lower)[outflow]).clip(0, None)
    volumes = spare * problem.layout.horizon.hours * HM3_PER_M3S_HOUR
    held = [0.0]
    for volume, room in zip(volumes, (upper - values)[storage], strict=True):
        held.append(min(held[-1] + volume, room))
    return np.array(held[1:])
