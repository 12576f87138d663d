"""Water values, the gains of limits and the duals of constraints agree with solving again."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

import reservoir_model as rm
from reservoir_model.model.declaration import declaration_of

from .draws import solve

# The change in m³/s, and how far a slope may lie outside those on its two sides.
_STEP = 0.02
_SHARE = 0.03
_MOST_GAINS = 2
# Which way each key is eased. For an equality, the table of binding limits says.
_DIRECTIONS = (
    dict.fromkeys(
        ("min_outflow", "min_level", "min_storage", "min_power", "min_flow", "firm_power"), -1
    )
    | dict.fromkeys(("max_outflow", "max_level", "max_storage", "max_turbine_flow", "max_flow"), 1)
    | dict.fromkeys(("capacity", "grid_limit", "level_ramp", "outflow_ramp", "power_ramp"), 1)
    | dict.fromkeys(("final_level", "final_storage"))
)
# The table and the key of each limit that is not a reservoir's.
_KEYS = {
    "min_flow": ("control_points", "min_flow"),
    "max_flow": ("control_points", "max_flow"),
    "firm_power": ("groups", "firm_power"),
    "grid_limit": ("groups", "grid_limit"),
    "upper bound of waterway_flow": ("waterways", "max_flow"),
    "lower bound of waterway_flow": ("waterways", "min_flow"),
    "upper bound of pump_flow": ("pumps", "max_flow"),
    "upper bound of pump_power": ("pumps", "capacity"),
}
# Their limits are listed under a reservoir, or under none.
_SHARED = ("control_points", "groups")


def slopes_agree_with_solving_again(case):
    """At a kink the slopes on the two sides differ, and any value between them is right."""
    if not case.solved.feasible:
        return
    # A quick polish may stop short of the optimum by as much as a small change gains.
    if any(_disagreements(case, "slp")):
        yield from _disagreements(case, "hybrid")


def _disagreements(case, method):
    random = case.random("slopes")
    base = _polished(case.model(), case.solved, method)
    if base.water_values is None:
        return
    yield from _prices_that_do_not_add_up(base)
    hours = case.model().hours
    row = base.water_values.iloc[random.integers(len(base.water_values))]
    key = row.reservoir, int(row.step)
    if _fills_a_reach(case.model(), *key) and key[1] + 1 < len(hours):
        key = key[0], key[1] + 1
    value = base.water_values.set_index(["reservoir", "step"]).local_value_per_hm3[key]
    inflow = case.model().inflow[key].value
    per_flow = 0.0036 * hours[key[1]]
    scale = per_flow * base.water_values.local_value_per_hm3.abs().max()
    claims = {}
    if not _fills_a_reach(case.model(), *key):
        claims[f"the water value at {key}"] = (
            case.sense * value * per_flow,
            lambda change: case.model(inflow={key: inflow + change}),
        )
    limits = base.binding_limits.dropna(subset="gain")
    for limit in limits.iloc[random.permutation(len(limits))].itertuples():
        if len(claims) <= _MOST_GAINS and (easing := _easing(case, limit)):
            per_change, eased = easing
            claims[f"the gain of {limit.constraint} at {limit.reservoir}"] = (
                limit.gain * per_change,
                eased,
            )
    yield from _refuted(case, base, claims, scale, method)


def duals_agree_with_solving_again(case):
    """A constraint's entry in the suffix `dual` is the objective's slope as its limit rises."""
    if case.solved.feasible and any(_wrong_duals(case, "slp")):
        yield from _wrong_duals(case, "hybrid")


def _wrong_duals(case, method):
    random = case.random("duals")
    step = int(random.integers(len(case.model().steps)))
    flow = case.solved.schedule.query("reservoir == 'R0'").outflow_m3s.iloc[step]
    weight = random.choice([-3, 0.5, 1])
    is_equality = random.random() < 0.3

    def limited():
        """Return the model with a limit of the user's, which the solved schedule just breaks."""
        model = case.model()
        limit = weight * flow - abs(weight)
        body = weight * model.outflow["R0", step]
        model.tried = pyo.Constraint(expr=(limit if is_equality else None, body, limit))
        return model

    def raised(name, change):
        model = limited()
        constraint = model.find_component(name)
        lower, upper = (
            None if end is None else end + change for end in (constraint.lb, constraint.ub)
        )
        constraint.set_value((lower, constraint.body, upper))
        return model

    model = limited()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    base = _polished(model, case.solved, method)
    if base.water_values is None:
        return
    priced = [
        constraint
        for constraint, dual in model.dual.items()
        if dual and constraint.active and constraint.parent_component() is not model.water_balance
    ]
    chosen = priced[random.integers(len(priced))] if priced else model.tried
    claim = case.sense * model.dual[chosen], partial(raised, chosen.name)
    yield from _refuted(case, base, {f"the dual of {chosen.name}": claim}, 0.0, method)


def _refuted(case, base, claims, scale, method):
    """Each claim is a gain for a change of 1, and a function that gives the changed model."""
    for name, (claim, changed) in claims.items():
        sides = [_slope(case, base, changed(change), change, method) for change in (_STEP, -_STEP)]
        room = _SHARE * max(abs(claim), scale) + 2e-7 * (1 + abs(base.objective)) / _STEP
        if not min(sides) - room <= claim <= max(sides) + room:
            yield f"{name} is {claim:.6g}, and solving again gives {sides[0]:.6g} to {sides[1]:.6g}"


def _prices_that_do_not_add_up(result):
    """The parts make the objective, and a limit's prices by step make at most its whole gain."""
    if not np.isclose(result.objective_parts.sum(), result.objective):
        yield f"the parts {result.objective_parts.to_dict()} do not make {result.objective}"
    whole = result.binding_limits.groupby("constraint")["gain"].sum()
    for name, gain in result.limit_prices.groupby("constraint")["gain"].sum().items():
        if gain > whole.get(name, 0.0) * (1 + 1e-9):
            yield f"the prices of {name} make {gain:.6g}, and its gain is {whole.get(name)}"


def _fills_a_reach(model, reservoir, step):
    """Say whether this inflow also sets the water that is on its way at the start.

    An edit of it then adds water to the reaches too, which the value of a pool's water leaves out.
    """
    declaration = declaration_of(model)
    layout = declaration.layout
    catchments = [layout.catchment(layout.site(name)) for name in declaration.natural_flows]
    is_upstream = any(layout.index[reservoir] in catchment for catchment in catchments)
    return is_upstream and layout.horizon.opens[step]


def _easing(case, limit):
    """Return how far the key moves for a change of 1, and the model after a change; or None."""
    cascade = case.cascade
    table, key = _KEYS.get(limit.constraint, ("reservoirs", limit.constraint))
    specs = getattr(cascade, table)
    owners = [spec for spec in specs if table in _SHARED or spec.name == limit.reservoir]
    if len(owners) != 1 or key not in _DIRECTIONS:
        return None
    (owner,) = owners
    stated = getattr(owner, key)
    if stated is None or key in getattr(owner, "soft", ()):
        return None
    size = 0.05 if "level" in key else 1.0
    if key.endswith("_ramp"):
        size /= cascade.horizon.hours.mean()
    direction = _DIRECTIONS[key] or {"higher": 1, "lower": -1}.get(limit.direction)
    if direction is None:
        return None

    def changed(change):
        move = direction * size * change
        if key.endswith("_ramp"):
            value = {way: rate + move for way, rate in vars(stated).items() if rate is not None}
        else:
            value = stated + move
        moved = owner.replace(**{key: value})
        return cascade.replace(**{table: [moved if spec is owner else spec for spec in specs]})

    try:
        cascades = {change: changed(change) for change in (_STEP, -_STEP)}
    except rm.InputError:
        # The key is at the end of its range, or at another key.
        return None
    return size, lambda change: case.model(cascades[change])


def _polished(model, start, method):
    return solve(model, method, start=start, relaxation="none", evaluations=3000)


def _slope(case, base, model, change, method):
    """A change that leaves nothing feasible loses without limit."""
    again = _polished(model, base, method)
    gain = case.sense * (again.objective - base.objective) if again.feasible else -np.inf
    return gain / change
