"""The synthetic models behind these checkpoints. Never change what they declare."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import reservoir_model as rm


def every_key():
    return rm.build_model(rm.load(Path(__file__).parents[1] / "case-1.toml"))


def two_pools(inflow=120, seasons=1, **keys):
    shared = {"output_coefficient": 8.5, "capacity": 160, "max_turbine_flow": 220}
    upper = rm.Reservoir(
        name="Upper",
        downstream="Lower",
        travel_hours=36,
        prior_outflow=90,
        inflow=[inflow, 40, 260, 80] * seasons,
        level_storage={"level": [200, 210, 216], "storage": [16, 48, 80]},
        initial_level=210,
        final_level=210,
        flood_limit=212,
        min_outflow=20,
        tailwater={"outflow": [0, 512], "level": [120, 124]},
        **shared,
    )
    lower = rm.Reservoir(
        name="Lower",
        inflow=10,
        level_storage={"level": [100, 108], "storage": [8, 40]},
        initial_level=104,
        tailwater=50,
        **shared,
    )
    horizon = rm.Horizon(start="2024-03-01", steps=4, step="day", seasons=seasons)
    return rm.build_model(rm.Cascade(horizon=horizon, reservoirs=[upper, lower], **keys))


def firm_seasons():
    return two_pools(seasons=2, objective=rm.Objective(maximize="firm_power"))


def own_linear():
    model = two_pools()
    model.line = pyo.Constraint(
        model.steps, rule=lambda m, t: m.power["Upper", t] + m.power["Lower", t] <= 170
    )
    model.fish = pyo.Block()
    model.fish.band = pyo.Constraint(
        expr=(-300, model.outflow["Lower", 2] - 2 * model.spill["Upper", 1], 400)
    )
    model.level["Lower", 1].setub(107)
    model.storage["Upper", 0].fix(46)
    model.inflow["Lower", 3] = 14.5
    return model


def own_nonlinear():
    model = two_pools()
    flow, head, level = model.turbine_flow, model.head, model.level
    model.thrust = pyo.Constraint(
        model.steps, rule=lambda m, t: flow["Upper", t] * head["Upper", t] <= 17_000
    )
    model.calm = pyo.Constraint(expr=abs(level["Upper", 1] - level["Upper", 0]) ** 1.5 <= 12)
    model.habitat = pyo.Constraint(
        expr=sum(pyo.log(1 + abs(model.outflow["Lower", t])) for t in model.steps) >= 14
    )
    model.ratio = pyo.Constraint(
        expr=model.power["Lower", 2] / level["Lower", 2] + pyo.exp(-head["Lower", 2] / 40) <= 2
    )
    return model


def own_objective():
    model = two_pools()
    model.supply = pyo.Constraint(model.steps, rule=lambda m, t: m.outflow["Lower", t] >= 130)
    rm.soften(model, model.supply, linear=2, quadratic=0.5)
    model.objective.deactivate()
    mismatch = sum((model.power["Upper", t] - 90) ** 2 for t in model.steps)
    model.mismatch = pyo.Objective(expr=mismatch + model.penalty + 7)
    return model


@dataclass(kw_only=True)
class RandomWalk(rm.Algorithm):
    def start(self, search):
        self.walkers, self.random = search.sample(self.population), np.random.default_rng(3)

    def step(self, search):
        moves = self.random.normal(0, 2, self.walkers.candidates.shape)
        self.walkers = search.winners(
            search.evaluate(self.walkers.candidates + moves), self.walkers
        )
        # An attribute that `start` does not make.
        self.last_moves = moves


# By folder: the model and the method of a search that was stopped after two generations of four.
SIZES = "population=12,iterations=4"
SEARCHES = {
    "every-key": (every_key, f"de:{SIZES}"),
    "every-key-nram": (every_key, f"ga+nram:{SIZES}"),
    "every-key-pso": (every_key, f"pso:{SIZES}"),
    "firm-seasons": (firm_seasons, f"de:{SIZES}"),
    "own-linear": (own_linear, f"none-de+adaptive:{SIZES}"),
    "own-nonlinear": (own_nonlinear, f"assr-iwdo:{SIZES}"),
    "own-objective": (own_objective, f"ika:{SIZES}"),
    "own-algorithm": (own_linear, RandomWalk(population=12, iterations=4)),
}
# By folder: the model, the objectives and the method of a front.
FRONTS = {
    "epsilon": (own_linear, ["energy", "flood_risk"], "epsilon:points=3"),
    "nsga2": (every_key, ["objective", "energy"], "nsga2:population=16,generations=6"),
    "nsga2-sa": (own_nonlinear, ["energy", "flood_risk"], "nsga2-sa:population=16,generations=3"),
}
