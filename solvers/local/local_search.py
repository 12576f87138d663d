"""The polish of a run's best schedules: Newton's method or successive LP, and a discrete search."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.problem.problem import Problem

from ..evaluation.run import NOT_STARTED, BudgetExhausted, Run
from ..evaluation.search_space import SearchSpace
from ..runtime.parameters import Configurable
from ..runtime.population import Population, is_better
from ..runtime.time_budget import TimeBudget
from .discrete.discrete_search import DiscreteSearch, has_discrete_choices
from .newton.interior_point import COLD, WARM
from .newton.neutral_start import neutral_start
from .newton.polish import newton_polish, suits_slp
from .slp import Convergence, polish

# To finish Newton's optimum, successive LP needs this share of each range as its trust region.
_FINISHING_RADIUS = 0.01
# A schedule that is better than a local optimum by this share lies in another basin.
_OTHER_BASIN = 1e-5


@dataclass(kw_only=True)
class SuccessiveLinear(Configurable):
    """Successive linear programming in a trust region, from pools kept as full as they can be."""

    name = "slp"
    _revision = 2

    def optimise(self, run: Run) -> None:
        starts = run.evaluate(run.starts())
        run.generation += 1
        run.resume_best()
        polish_best(run, [starts[[i]] for i in range(len(starts))], method=polish)


@dataclass(kw_only=True)
class PiecewiseMilp(Configurable):
    """A piecewise-linear MILP on HiGHS, polished by slp and written anew until it gains nothing."""

    name = "milp"
    _revision = 3

    def optimise(self, run: Run) -> None:
        with suppress(BudgetExhausted):
            run.evaluate(run.starts())
        start = run.best
        search = None
        run.generation += 1
        run.resume_best()
        try:
            search = DiscreteSearch(run)
            search.propose()
            search.improve()
            if search.best_from_milp is not None or run.best is not start:
                search.finish()
        finally:
            if run.best is start:
                _take_back_start(run, search)


def _take_back_start(run: Run, search: DiscreteSearch | None) -> None:
    """Withdraw our starting point, which is still the best and must not pass for the MILP's."""
    if search is None or search.best_from_milp is None:
        status = None if search is None else search.status
        run.failure = status or NOT_STARTED
        return
    run.forget_own_start()
    run.offer(search.best_from_milp.candidates)


def newton_from_scratch(run: Run) -> Population | None:
    """Return the local optimum that Newton's method finds with no schedule to go by, or None."""
    return newton_polish(run, neutral_start(run.space), COLD)


def is_at_optimum(run: Run, share: float = _OTHER_BASIN) -> bool:
    """Say whether the best schedule beats Newton's last optimum by no more than this share."""
    if run.best is None or run.optimum is None:
        return False
    reached = run.optimum.objective[0]
    return bool(run.best.objective[0] - reached <= share * run.space.problem.size_of(reached))


def finish(run: Run, optimum: Population) -> None:
    """Move a small case's optimum from just inside its limits, and near its kinks, onto them."""
    if not suits_slp(run):
        return
    finished = polish(run, optimum, Convergence(_FINISHING_RADIUS, must_pass=optimum.objective[0]))
    gained = finished.objective[0] - optimum.objective[0]
    if gained > _OTHER_BASIN * run.space.problem.size_of(optimum.objective[0]):
        # Those were more than the last digits, and so narrow a trust region may have left more.
        polish(run, finished)


def polish_by_newton(run: Run, start: Population) -> None:
    """Polish by Newton's method, and by successive LP if that fails or leaves the start's basin."""
    values = run.space.decode(start.candidates[0])
    margin = _OTHER_BASIN * run.space.problem.size_of(start.objective[0])
    for settings in (COLD, WARM):
        optimum = newton_polish(run, values, settings)
        if optimum is None:
            break
        if start.violation[0] > 0 or optimum.objective[0] >= start.objective[0] - margin:
            finish(run, start if is_better(start, optimum)[0] else optimum)
            return
    polish(run, start)


def polish_best(
    run: Run,
    starts: Sequence[Population] = (),
    polishes: int = 1,
    method: Callable[[Run, Population], object] = polish_by_newton,
) -> None:
    """Polish the best schedule and then other starts: so many, or more until one is feasible.

    If the problem has integers, a MILP chooses them once instead.
    """
    assert run.best is not None
    if len(run.space.problem.integer):
        search = DiscreteSearch(run)
        search.finish()
        search.propose()
        if run.best.violation[0] > 0 or search.is_rough:
            search.improve()
        search.finish()
        return
    tried: list[Floats] = []
    for start in [run.best, *starts]:
        if len(tried) >= polishes and run.best.violation[0] == 0:
            break
        if not any(np.array_equal(start.candidates, other) for other in tried):
            tried.append(start.candidates)
            method(run, start)


def polished_on(variant: Problem, space: SearchSpace, values: Floats, deadline: float) -> Floats:
    """Polish these columns on a variant of a space's problem, and return that space's candidate."""
    inner = SearchSpace(variant, space.threads)
    run = Run(inner, seed=0, evaluations=None, clock=TimeBudget.until(deadline))
    run.offer(inner.encode(values)[None])
    with suppress(BudgetExhausted):
        polish_best(run)
    return space.encode(run.best_values())


def improve_discrete_choices(run: Run) -> None:
    """Try every source of better discrete choices, if the problem has any."""
    if has_discrete_choices(run.space.problem):
        search = DiscreteSearch(run)
        search.seed()
        search.improve()
        search.finish()


def seek_feasible(run: Run) -> None:
    """Find a first schedule fast: a simple start, or successive LP until one is feasible."""
    run.offer(run.starts())
    assert run.best is not None
    if run.best.violation[0] > 0:
        polish(run, run.best, Convergence(radius=0.3, enough=np.inf))
