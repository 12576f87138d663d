"""Runs one of pymoo's algorithms a generation at a time, on candidates that the library scores.

pymoo is optional, so it is imported only once the user has given one of its objects.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from reservoir_model.base.arrays import Floats
from reservoir_model.base.errors import InputError

# It takes candidates. It returns them repaired, their objectives to minimise, and their violations.
Score = Callable[[Floats], tuple[Floats, Floats, Floats]]

# MOEA/D refuses constraints, and CMA-ES cannot tell one infeasible candidate from another.
_NEED_PENALTY = ("MOEAD", "CMAES", "SimpleCMAES")
# Any violation costs at least so many times the spread of the first population's objectives.
_PENALTY = 1e3
# pymoo divides by the width of a gene's range, so a fixed gene gets this width.
_LEAST_WIDTH = 1e-6
# This stands for an objective or a violation that is undefined, as infinity would give NaNs.
_VERY_BAD = 1e30


def is_from_pymoo(algorithm: object) -> bool:
    """Return whether this is one of pymoo's algorithms, or one of the user's that extends them."""
    return any(base.__module__ == "pymoo.core.algorithm" for base in type(algorithm).__mro__)


class PymooDriver:
    """A copy of the user's algorithm, set up with our genes, seed and budget."""

    def __init__(
        self,
        algorithm: Any,
        box: tuple[Floats, Floats],
        objectives: int,
        score: Score,
        *,
        seed: int,
        evaluations: int,
    ) -> None:
        from pymoo.core.problem import Problem

        self._name = type(algorithm).__name__
        if objectives > 1 and ".soo." in type(algorithm).__module__:
            raise InputError(f"method '{self._name}': takes one objective, so use it in solve")
        self._score = score
        self._box = box
        self._needs_penalty = any(
            base.__name__ in _NEED_PENALTY for base in type(algorithm).__mro__
        )
        # The least of each objective in the first population, and its spread there.
        self._scaling: tuple[Floats, Floats] | None = None
        lower, upper = box
        constraints = 0 if self._needs_penalty else 1
        problem = Problem(
            len(lower),
            objectives,
            constraints,
            xl=lower,
            xu=np.maximum(upper, lower + _LEAST_WIDTH),
        )
        problem._evaluate = self._evaluate
        self._algorithm = copy.deepcopy(algorithm)
        # The package cma takes a seed of 0 to mean the time of day.
        settings = {"seed": 1 + seed % (2**31 - 1), "termination": _ending(algorithm, evaluations)}
        try:
            self._algorithm.setup(problem, **settings)
        except Exception as error:  # pymoo raises plain Exception and AssertionError.
            raise InputError(f"method '{self._name}': pymoo refuses the case: {error}") from error

    @property
    def candidates(self) -> Floats:
        """The genes of the algorithm's population, and of the best that it has kept."""
        return np.vstack([self._algorithm.pop.get("X"), self._algorithm.opt.get("X")])

    def advance(self) -> bool:
        """Make and score the next generation. Return False if the algorithm has ended instead."""
        if not self._algorithm.has_next():
            return False
        # pymoo's operators divide by zero where a population has converged, and allow for that.
        with np.errstate(all="ignore"):
            self._algorithm.next()
        return True

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        """Fill in pymoo's answers. The repaired genes take the place of those that it made."""
        repaired, objectives, violation = self._score(np.array(x, dtype=float, order="C"))
        # The repair can take an infeasible candidate out of the box, which CMA-ES refuses.
        out["X"] = repaired.clip(*self._box)
        is_defined = np.isfinite(objectives).all(axis=1) & np.isfinite(violation)
        violation = np.where(is_defined, violation, _VERY_BAD)
        if self._needs_penalty:
            objectives = self._scaled(objectives, is_defined)
            objectives += (_PENALTY * (violation > 0) * (1 + violation))[:, None]
        else:
            out["G"] = violation[:, None]
        out["F"] = np.where(is_defined[:, None], objectives, _VERY_BAD)

    def _scaled(self, objectives: Floats, is_defined: Any) -> Floats:
        """Return the objectives on a common scale, which the first population sets for good."""
        if self._scaling is None:
            first = objectives[is_defined] if is_defined.any() else np.zeros_like(objectives)
            least = first.min(axis=0)
            spread = np.ptp(first, axis=0)
            self._scaling = least, np.where(spread > 0, spread, 1 + np.abs(least))
        least, spread = self._scaling
        return np.asarray((objectives - least) / spread)


def _ending(algorithm: Any, evaluations: int) -> Any:
    """Return the count of generations or evaluations that the user stated, or else our budget.

    pymoo's default would end a search that has slowed down, with its budget unspent.
    """
    stated = algorithm.termination
    if isinstance(stated, tuple) or type(stated).__name__.startswith("Maximum"):
        return copy.deepcopy(stated)
    return "n_eval", evaluations
