"""Particle swarm optimisation."""

from dataclasses import dataclass

import numpy as np

from reservoir_model.cext.search.operators import particle_swarm_update
from reservoir_model.system.arrays import Floats

from ..evaluation.search_space import SearchSpace
from ..runtime.parameters import parameter
from .algorithm import Algorithm, stored
from .search import Search
from .search_internals import encoding_of, evaluate_in_place, put, run_of

# A gene that stands for no level is treated as if its range were this many metres.
_NOMINAL_METRES = 40.0


@dataclass(kw_only=True)
class ParticleSwarm(Algorithm):
    """Each particle is drawn to its own best position and to the swarm's."""

    name = "pso"
    source = "Xu et al. 2022, Eqs. 11-12"
    default_repair = "corridor"
    _stored = stored("particles", "own_best", "best", "velocity")

    inertia: float = parameter(0.8, "w; Liu et al. use 0.729")
    cognitive: float = parameter(2.0, "c1, the pull of a particle's own best")
    social: float = parameter(2.0, "c2, the pull of the swarm's best")
    max_velocity: float = parameter(2.0, "in metres of level a generation")

    def start(self, search: Search) -> None:
        self.particles = search.sample(self.population)
        self.own_best = self.particles[np.arange(self.population)]
        self.best = search.best(self.particles)
        self.velocity = np.zeros_like(self.particles.candidates)
        self.limit = self.max_velocity * _per_metre(run_of(search).space)
        self.limit *= np.abs(encoding_of(search).per_storage)

    def step(self, search: Search) -> None:
        run = run_of(search)
        moved = particle_swarm_update(
            self.velocity,
            self.particles.candidates,
            self.own_best.candidates,
            self.best.candidates[0],
            self.limit,
            self.inertia,
            self.cognitive,
            self.social,
            run.key(),
            run.key(),
        )
        self.particles = evaluate_in_place(search, moved, self.particles)
        won = np.flatnonzero(search.beats(self.particles, self.own_best))
        put(search, self.own_best, won, self.particles, won)
        self.best = search.best(self.best, self.own_best)


def _per_metre(space: SearchSpace) -> Floats:
    """How far each storage or share moves, on average over its range, for a metre of level."""
    per_metre = (space.upper - space.lower) / _NOMINAL_METRES
    for site, genes, stores in zip(
        space.problem.layout.sites, space.genes[0], space.stores, strict=True
    ):
        if site.reservoir.level_storage:
            low, high = space.lower[genes[stores]], space.upper[genes[stores]]
            metres = site.level_curve(high) - site.level_curve(low)
            per_metre[genes[stores]] = (high - low) / np.maximum(metres, 1e-12)
    return per_metre
