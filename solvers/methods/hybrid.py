"""The default method: Newton's method, with a search and a polish where those can add to it."""

from dataclasses import dataclass, replace

import numpy as np

from reservoir_model.base.arrays import Floats

from ..evaluation.encodings import Encoding
from ..evaluation.run import Run
from ..heuristic.algorithm import population_size
from ..heuristic.de import DifferentialEvolution
from ..heuristic.generation_loop import Metaheuristic
from ..heuristic.handling import FeasibilityFirst
from ..heuristic.repair import HardLimits
from ..local.discrete.discrete_search import has_discrete_choices
from ..local.local_search import (
    finish,
    improve_discrete_choices,
    is_at_optimum,
    newton_from_scratch,
    polish_best,
)
from ..local.newton.interior_point import COLD, WARM, Start
from ..local.newton.neutral_start import neutral_start
from ..local.newton.polish import SMALL_CASE, newton_polish, suits_slp
from ..local.slp import MOST_STEPS, Convergence, polish
from ..runtime import time_shares
from ..runtime.context import Ending
from ..runtime.parameters import Configurable, parameter
from ..runtime.population import Population

# Up to this many reservoir-steps, a search can find a basin that Newton's method misses.
_TINY_CASE = 100
# After a search, so many starts of a small case are polished. A larger case gets one.
_POLISHES_OF_A_SMALL_CASE = 3
# With zones the MILP does far better than a search, which gets only this many reservoir-steps.
_WORK_WITH_ZONES = 300_000
# So many evaluations are kept from the search, for the discrete choices in the polish.
_EVALUATIONS_FOR_DISCRETE_CHOICES = 5000
# On a smooth case, the search has stalled once so many evaluations gain too little.
_PATIENCE = 2000
# With few genes it may yet find another basin, so it waits at least this over their number.
_PATIENCE_TIMES_GENES = 400_000
# A gain counts only if it is more than this share of the objective.
_WORTHWHILE_GAIN = 2e-4
# A schedule within this share of the bound needs no more search.
_PROVEN_GAP = 1e-5
# A second start stays with successive LP if it soon comes within this share of the best schedule.
_NEAR_THE_BEST = 3e-4


@dataclass(kw_only=True)
class Hybrid(Configurable):
    """Newton's method; and on a small case a search from the LP relaxation, polished by slp."""

    name = "hybrid"
    _revision = 2

    # These are hybrid's own, and keep their meaning whichever algorithm does its search.
    population: int = population_size(64, least=3)
    iterations: int | None = parameter(None, "generations of the search", 1)
    leaders: float = parameter(0.1, "the share of the population that leads the search", 0, 1)
    learning: float = parameter(0.1, "how quickly the search adapts its step sizes", 0, 1)

    def default_search(self) -> Metaheuristic:
        """Return the search that hybrid runs when no other algorithm is named."""
        algorithm = DifferentialEvolution(
            population=self.population,
            iterations=self.iterations,
            leaders=self.leaders,
            learning=self.learning,
        )
        return Metaheuristic(algorithm, HardLimits(), FeasibilityFirst(), Encoding())


def lead_with_newton(run: Run) -> None:
    """Go straight to a local optimum, unless the case is tiny, has integers or has had its turn."""
    problem = run.space.problem
    if len(problem.integer) or problem.inflow.size <= _TINY_CASE:
        return
    if any(stage.stage == "newton" for stage in run.stages):
        return
    with run.stage("newton", evaluations=run.remaining // 2, time_share=time_shares.NEWTON):
        newton_from_scratch(run)


def is_settled(run: Run) -> bool:
    """Say whether Newton's method has reached an optimum of a case too large for other starts."""
    return run.multipliers is not None and run.space.problem.inflow.size > SMALL_CASE


def run_hybrid(run: Run, search: Metaheuristic, relaxed: Floats | None, *, is_named: bool) -> None:
    """Run the stages. `relaxed` holds the relaxation's solution, if there is one.

    After Newton's method a search gains nothing, so it runs only if the user has asked for it: by
    name, or by giving it evaluations or iterations.
    """
    problem = run.space.problem
    lead_with_newton(run)
    if run.is_stopped and run.best is not None and run.checkpoint is None:
        return
    is_asked_for = is_named or bool(search.algorithm.iterations) or not run.may_end_early
    starts: list[Population] = []
    polishes = 1
    if len(problem.integer) and not is_asked_for:
        # The discrete search starts from an LP of its own, and a population adds nothing to it.
        with run.stage("seed"):
            run.evaluate(run.starts())
    elif run.multipliers is None or is_asked_for:
        starts, polishes = _seed_and_search(run, search, relaxed)
    with run.stage("polish"):
        run.resume_best()
        if run.multipliers is not None:
            _polish_after_newton(run, relaxed)
        elif not len(problem.integer):
            polish_best(run, starts, polishes, polish)
            if problem.inflow.size <= _TINY_CASE:
                _try_newton(run, neutral_start(run.space), COLD)
        improve_discrete_choices(run)


def _polish_after_newton(run: Run, relaxed: Floats | None) -> None:
    """Finish the best schedule. On a small case the LP's seed may yet lead to a better basin."""
    assert run.best is not None
    if is_at_optimum(run, 0.0):
        finish(run, run.best)
    else:
        _polish_rival(run)
    if relaxed is not None and suits_slp(run) and not _is_proven(run):
        _polish_seed(run, relaxed)


def _polish_seed(run: Run, relaxed: Floats) -> None:
    """Polish the LP's seed. Successive LP crawls on a curved objective, so Newton may take over."""
    assert run.best is not None
    reached = run.best.objective[0]
    near = reached - _NEAR_THE_BEST * run.space.problem.size_of(reached)
    polished = polish(run, run.evaluate(_seed_from(run, relaxed)), Convergence(must_pass=near))
    if polished.objective[0] <= near:
        _try_newton(run, run.space.decode(polished.candidates[0]), WARM)


def _polish_rival(run: Run) -> None:
    """Polish the user's start, or the search's find, which is better than Newton's optimum."""
    assert run.best is not None
    if suits_slp(run):
        polish(run, run.best)
    else:
        newton_polish(run, run.best_values(), WARM)
    if run.multipliers and not is_at_optimum(run, 0.0):
        run.multipliers = replace(run.multipliers, are_sharp=False)


def _seed_from(run: Run, relaxed: Floats) -> Floats:
    """Return the repaired candidate that is nearest to the relaxation's solution, as a batch."""
    seed = run.space.encode(relaxed, matching="power")[None]
    run.space.repair(seed)
    return seed


def _try_newton(run: Run, values: Floats, settings: Start) -> None:
    """Add the optimum that Newton's method finds from these columns. Finish it if it is best."""
    # A point on the way may pass a limit by just its tolerance, and would beat the true optimum.
    with run.on(run.space) as apart:
        newton_polish(apart, values, settings)
    if apart.optimum is None or apart.multipliers is None:
        return
    best = run.best
    optimum = run.evaluate(run.space.encode(apart.multipliers.values)[None])
    if optimum.violation[0] > 0:
        optimum = run.evaluate(apart.optimum.candidates)
    if run.best is not best:
        finish(run, optimum)


def _seed_and_search(
    run: Run, search: Metaheuristic, relaxed: Floats | None
) -> tuple[list[Population], int]:
    """Run the population search. Return other starts for the polish, and how many to polish."""
    space = run.space
    polishes = _POLISHES_OF_A_SMALL_CASE if space.problem.inflow.size <= SMALL_CASE else 1
    seeds = run.starts()
    starts = []
    with run.stage("seed"):
        if relaxed is not None:
            seeds = np.vstack([_seed_from(run, relaxed), seeds])
        seeded = run.evaluate(seeds)
        starts = [seeded[[i]] for i in range(len(seeded))]
        if run.multipliers is not None:
            seeds = np.vstack([space.encode(run.multipliers.values), seeds])

    evaluations = _search_budget(run, search, polishes)
    may_end_early = run.may_end_early and not (
        has_discrete_choices(space.problem) or search.algorithm.iterations
    )
    with run.stage("search", evaluations=evaluations, time_share=time_shares.HYBRID_SEARCH):
        search.optimise(run, seeds, lambda run: _early_ending(run) if may_end_early else None)
    was_brief = run.evaluations <= 2 * _PATIENCE
    if may_end_early and relaxed is not None and was_brief and _early_ending(run):
        # The search's best is the LP's seed, or so near it that both would lead to one optimum.
        return starts[1:], min(polishes, 2)
    return starts, polishes


def _search_budget(run: Run, search: Metaheuristic, polishes: int) -> int:
    """Return the evaluations that the search may make, which leave enough for the polish."""
    problem = run.space.problem
    if has_discrete_choices(problem):
        reserved = _EVALUATIONS_FOR_DISCRETE_CHOICES
    else:
        reserved = (polishes + 1) * MOST_STEPS
    evaluations = run.remaining - min(run.remaining // 2, reserved)
    if len(problem.integer) and search.algorithm.iterations is None:
        most = max(_WORK_WITH_ZONES // problem.inflow.size, search.algorithm.population)
        return min(evaluations, most)
    return evaluations


def _is_proven(run: Run) -> bool:
    """Say whether the best schedule is so near the bound that no other is worth looking for."""
    if run.best is None or run.best.violation[0] > 0:
        return False
    objective = run.best.objective[0]
    return bool(run.proven - objective <= _PROVEN_GAP * run.space.problem.size_of(objective))


def _early_ending(run: Run) -> Ending | None:
    """Return a reason to end the search if its best is proven, or has lately gained too little."""
    problem = run.space.problem
    best = run.history[-1].objective
    if best is None:
        return None
    if _is_proven(run):
        return Ending.GAP_MET
    size = problem.size_of(problem.sense * best)
    genes = max(len(run.space.lower), 1)
    since = run.evaluations - max(_PATIENCE, _PATIENCE_TIMES_GENES // genes)
    earlier = (entry.objective for entry in reversed(run.history) if entry.evaluations <= since)
    before = next(earlier, None)
    if before is not None and problem.sense * (best - before) <= _WORTHWHILE_GAIN * size:
        return Ending.STALL
    return None
