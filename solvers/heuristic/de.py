"""Adaptive differential evolution, after JADE (Zhang and Sanderson 2009), without its archive."""

import numpy as np

from reservoir_model.cext.operators import differential_trials, sample_box
from reservoir_model.system.arrays import Floats

from ..run import Population, Run


def evolve(run: Run, size: int = 64, seeds: Floats | None = None) -> None:
    space = run.space
    candidates = sample_box(*space.reachable, size, run.key())
    if seeds is not None:
        pull = np.linspace(0, 1, size)[:, None] ** 2
        candidates = np.resize(seeds, candidates.shape) * (1 - pull) + candidates * pull
    space.repair(candidates)
    population = run.evaluate(candidates)
    mean_weight, mean_crossover = 0.5, 0.5
    while True:
        weight = np.clip(mean_weight + 0.1 * run.random.standard_cauchy(size), 0.05, 1.0)
        crossover = np.clip(run.random.normal(mean_crossover, 0.1, size), 0.0, 1.0)
        leaders = population.order()[: max(2, size // 10)]
        trials = differential_trials(population.candidates, leaders, weight, crossover, run.key())
        space.repair(trials)
        offspring = run.evaluate(trials)
        won = offspring.beats(population)
        if won.any():
            mean_weight += 0.1 * (weight[won] @ weight[won] / weight[won].sum() - mean_weight)
            mean_crossover += 0.1 * (crossover[won].mean() - mean_crossover)
        population = Population(
            np.where(won[:, None], trials, population.candidates),
            np.where(won, offspring.objective, population.objective),
            np.where(won, offspring.violation, population.violation),
        )
