"""Successive linear programming, with a trust region for each variable.

A variable that oscillates has its region halved, and one that keeps to its edge has it widened.
That lets variables converge on the kinks of their curves without slowing all the others.
"""

from dataclasses import dataclass

import numpy as np

from reservoir_model.system.arrays import Floats

from ..evaluation.run import Run
from ..evaluation.search_space import SearchSpace
from ..runtime.parameters import Configurable
from ..runtime.population import Population, is_better
from .linearisation import Lineariser
from .spill_reduction import reduce_spill

MOST_STEPS = 150
_SWITCHING_STEPS = 8
_MOST_CHOSEN_SWITCHES = 400
_FIRST_RADIUS = 0.1
_UNLIMITED = 1e9
# In blocks, steps are costly: ten of them must together gain this share of the objective.
_WORTHWHILE_GAIN = 2e-5


def first_radius(space: SearchSpace, lineariser: Lineariser, values: Floats) -> Floats:
    """A tenth of each limited column's range."""
    width = space.box.upper - space.box.lower
    width = np.where(np.isfinite(width), np.abs(width), 100 * (1 + np.abs(values)))
    radius = np.full(len(values), _UNLIMITED)
    radius[lineariser.limited] = _FIRST_RADIUS * width[lineariser.limited] + 1e-6
    return radius


def polish(run: Run, start: Population, precision: float = 1e-8) -> Population:
    """The best candidate on the way from `start` to a local optimum."""
    space = run.space
    lineariser = Lineariser(space.lifted, space.may_spill, space.threads)
    limited, binaries = lineariser.limited, len(space.problem.binary)
    current = best = start
    values = space.lifted.complete(space.decode(start.candidates[0]))
    if not np.isfinite(values).all():
        return best
    radius = first_radius(space, lineariser, values)
    widest = 5 * radius[limited]
    narrowest = 1e-8 * widest
    last_move, record, setbacks = np.zeros(len(limited)), None, 0
    feasible_bests: list[float] = []
    for number in range(MOST_STEPS):
        if lineariser.blocks.are_used and best.violation[0] == 0 and current.violation[0] < 1e-3:
            feasible_bests.append(now := best.objective[0])
            if len(feasible_bests) > 10 and now - feasible_bests[-11] < _WORTHWHILE_GAIN * abs(now):
                break
        switches = "held"
        if binaries and number < _SWITCHING_STEPS:
            switches = "chosen" if binaries <= _MOST_CHOSEN_SWITCHES else "relaxed"
        step = lineariser.step(values, radius, run.deadline, switches=switches)
        if step is None:
            if run.is_over:
                break
            radius[limited] *= 0.5
            continue
        size = abs(current.objective[0]) + 1e-6
        if switches == "held" and current.violation[0] == 0 and step.gain <= precision * size:
            break
        trial = run.evaluate(space.encode(values + step.move)[None])
        if not np.isfinite(trial.violation[0]):
            radius[limited] *= 0.25
            continue
        if is_better(trial, best)[0]:
            best = trial

        move = step.move[limited]
        reach = np.abs(move) / radius[limited]
        turned = (move * last_move < 0) & (reach > 0.1)
        pressed = (move * last_move > 0) & (reach > 0.99)
        factor = np.where(turned, 0.5, np.where(pressed, 1.3, 1.0))
        if step.restores:
            improved = record is None or trial.objective[0] > record + precision * size
            score = trial.objective[0]
        else:
            improved = trial.violation[0] < 0.99 * current.violation[0]
            score = None
        if improved:
            record, setbacks = score, 0
        else:
            setbacks += 1
            if setbacks >= 2:
                factor = np.minimum(factor, 0.5)
            if setbacks > 25:
                break
        radius[limited] = np.clip(radius[limited] * factor, narrowest, widest)
        last_move = np.where(reach > 0.1, move, last_move)
        current = trial
        values = space.lifted.complete(space.decode(current.candidates[0]))
    return best


@dataclass(kw_only=True)
class SuccessiveLinear(Configurable):
    """Successive linear programming in a trust region, from pools kept as full as they can be."""

    name = "slp"

    def optimise(self, run: Run) -> None:
        starts = run.evaluate(run.space.plain_starts())
        run.generation += 1
        polish_best(run, [starts[[i]] for i in range(len(starts))], polishes=1)


def polish_best(run: Run, starts: list[Population], polishes: int) -> None:
    """The best so far and then other starts: so many, or more until one is feasible."""
    run.resume_best()
    assert run.best is not None
    tried: list[Floats] = []
    for start in [run.best, *starts]:
        if len(tried) >= polishes and run.best.violation[0] == 0:
            break
        if not any(np.array_equal(start.candidates, other) for other in tried):
            tried.append(start.candidates)
            polish(run, start)
    reduce_spill(run)
