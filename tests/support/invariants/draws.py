"""Seeded synthetic models that have several features at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from random_cascades import FEATURES, FLOODS, _extend, random_cascade
from random_elements import add_own_variables

import reservoir_model as rm

# The share of the objective's size by which round-off may carry a schedule past a bound.
ROUND_OFF = 1e-9
METHODS = ("slp", "ga", "de", "pso", "ika", "isfs", "assr-iwdo", "de@releases", "milp", "dp")


@dataclass(frozen=True)
class Case:
    seed: int
    rules: frozenset
    cascade: rm.Cascade

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng([seed, 24])
        features = [name for name in FEATURES if name not in FLOODS]
        rules = set(random.choice(features, random.integers(2, 6), replace=False).tolist())
        rules |= {rule for rule in (*_CHANGES, *_TERMS) if random.random() < 0.15}
        # These have numbers of their own, so that a seed keeps its other rules.
        floods = np.random.default_rng([seed, 25])
        rules |= {rule for rule in FLOODS if floods.random() < 0.2}
        if np.random.default_rng([seed, 31]).random() < 0.1:
            rules.add("black_box")
        cascade = random_cascade(random, rules, most_reservoirs=3, most_steps=4)
        for rule, change in _CHANGES.items():
            if rule in rules:
                cascade = change(cascade, random)
        return cls(seed, frozenset(rules), cascade)

    def random(self, purpose):
        """Return numbers for one invariant, whichever others ran before it."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def model(self, cascade=None, inflow=None):
        """Build the cascade, or a variant of it, and add the user's terms."""
        model = rm.build_model(cascade or self.cascade)
        for key, value in (inflow or {}).items():
            model.inflow[key] = value
        _extend(model, self.random("own terms"), self.rules)
        add_own_variables(model, self.random("own variables"), self.rules, algebraic=False)
        for rule, add in _TERMS.items():
            if rule in self.rules:
                add(model, self.random(rule))
        if "black_box" in self.rules:
            _black_box(model, self.random("black_box"))
        return model

    @cached_property
    def solved(self):
        # The default takes several times as long as the others.
        return solve(self.model(), ("hybrid", "milp", "slp")[self.seed // 2 % 3])

    @cached_property
    def sense(self):
        """1 when maximising, and -1 when minimising."""
        return -int(objective_of(self.model()).sense)

    def beats(self, objective, bound):
        return self.sense * (objective - bound) > ROUND_OFF * (1 + abs(objective))

    def refutes(self, checked, proof):
        """Whether this is an accepted schedule that the proof says cannot exist."""
        if not checked.feasible:
            return False
        return proof.infeasible or (
            proof.value is not None and self.beats(checked.objective, proof.value)
        )


def solve(model, method="hybrid", **options):
    """Solve briefly. A wide target keeps the proof short, and makes it no less of a proof."""
    brief = {"evaluations": 600, "target_gap": 0.002, "threads": 1}
    return rm.solve(model, method, **brief | options)


def objective_of(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return objective


def set_variables(model, variables):
    """Put the tables of a schedule's other variables into the model, where `check` reads them."""
    for name, values in variables.items():
        family = model.find_component(name)
        for key, value in values.dropna().items():
            (family[key] if family.is_indexed() else family).set_value(value, skip_validation=True)


def add_gain(model, gain):
    objective = objective_of(model)
    objective.set_value(objective.expr - int(objective.sense) * gain)


def add_negligible_condition(model, random=None):
    add_gain(model, sum(pyo.Expr_if(model.outflow["R0", t] >= 90, 1e-9, 0) for t in model.steps))


def _outage(cascade, random):
    """Stop one plant for one step."""
    plants = [r for r in cascade.reservoirs if r.has_plant and r.min_power is None]
    if not plants:
        return cascade
    plant = plants[random.integers(len(plants))]
    steps = cascade.horizon.steps * cascade.horizon.seasons
    capacity = plant.capacity * (np.arange(steps) != random.integers(steps))
    return cascade.replace_reservoir(plant.name, capacity=capacity)


def _linear_power(cascade, random):
    """Make power proportional to flow, so that the bound is exact and any excess shows."""
    keys = "output_coefficient efficiency efficiency_by_head water_rate tailwater head_loss"
    keys += " head_loss_coefficient backwater capacity_by_head"
    for plant in cascade.reservoirs:
        if plant.has_plant and not plant.units:
            rows = [[0, random.uniform(0.4, 0.7)]]
            changes = dict.fromkeys(keys.split()) | {"power_polynomial": rows}
            cascade = cascade.replace_reservoir(plant.name, **changes)
    return cascade


def _guarded_terms(model, random):
    """A weir law, and a logarithm and a ratio that are defined only where they are used."""
    crest = random.uniform(102, 112)
    model.weir = pyo.Constraint(model.steps)
    for t in model.steps:
        depth = model.level["R0", t] - crest
        model.weir[t] = model.spill["R0", t] >= pyo.Expr_if(depth >= 0, 0.5 * depth**1.5, 0)
    surplus = model.outflow["R0", 0] - random.uniform(40, 150)
    add_gain(model, 0.01 * pyo.Expr_if(surplus >= 1, pyo.log(surplus), 0))
    add_gain(model, 0.01 * pyo.Expr_if(surplus <= 2, 0, 1 / surplus))


def _disjunction(model, random):
    gap = random.uniform(60, 140) + np.array([0, 25])
    model.either = Disjunction(model.steps)
    for t in model.steps:
        flow = model.outflow["R0", t]
        model.either[t] = [[flow <= gap[0]], [flow >= gap[1]]]
    pyo.TransformationFactory("gdp.bigm").apply_to(model, targets=[model.either], bigM=20_000)


def _rounded_bound(model, random):
    """An integer whose upper bound is just under 3, by round-off."""
    model.gates = pyo.Var(within=pyo.Integers, bounds=(0, 0.3 / 0.1))
    width = random.uniform(40, 120)
    model.gated = pyo.Constraint(model.steps)
    for t in model.steps:
        model.gated[t] = model.turbine_flow["R0", t] <= width * model.gates


def _oxygen(flow, spill):
    return 6 + np.tanh(spill / 50) - 0.002 * (flow - 100)


def _black_box(model, random):
    """A limit on what an external function returns, and a cost for missing a target."""
    model.oxygen = pyo.ExternalFunction(_oxygen)
    oxygen = [model.oxygen(model.outflow["R0", t], model.spill["R0", t]) for t in model.steps]
    model.breathable = pyo.Constraint(expr=oxygen[0] >= random.uniform(5.8, 6.2))
    add_gain(model, -0.1 * (oxygen[-1] - 6.3) ** 2)


_CHANGES = {"outage": _outage, "linear_power": _linear_power}
_TERMS = {
    "guarded_terms": _guarded_terms,
    "disjunction": _disjunction,
    "rounded_bound": _rounded_bound,
    "negligible_condition": add_negligible_condition,
}
