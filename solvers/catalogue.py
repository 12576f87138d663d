"""Every built-in part of a method, by name. A new one is listed here."""

from typing import TypeVar

from .dp import DynamicProgramming
from .heuristic import de, ga, ka, penalties, pso, rankings, repair, sfs, wdo
from .heuristic.algorithm import Algorithm
from .heuristic.handling import FeasibilityFirst, Handling
from .heuristic.parts import Part
from .hybrid import SuccessiveLinear

PartT = TypeVar("PartT", bound=Part)


def _by_name(*parts: type[PartT]) -> dict[str, type[PartT]]:
    return {part.name: part for part in parts}


ALGORITHMS: dict[str, type[Algorithm]] = _by_name(
    ga.GeneticAlgorithm,
    pso.ParticleSwarm,
    wdo.WindDriven,
    wdo.ImprovedWindDriven,
    sfs.FractalSearch,
    sfs.ImprovedFractalSearch,
    ka.Kidney,
    ka.ExploringKidney,
    ka.AdaptiveKidney,
    ka.ImprovedKidney,
    de.DifferentialEvolution,
)
HANDLINGS: dict[str, type[Handling]] = _by_name(
    FeasibilityFirst,
    penalties.StaticPenalty,
    penalties.MultiplicativePenalty,
    rankings.NondominationRank,
    rankings.BalancedRanking,
    rankings.StochasticRanking,
    rankings.AdaptivePenalty,
    rankings.Ensemble,
)
REPAIRS = _by_name(repair.Repair, repair.Corridor, repair.SearchSpaceReduction)
BASELINES: dict[str, type[Part]] = _by_name(SuccessiveLinear, DynamicProgramming)
