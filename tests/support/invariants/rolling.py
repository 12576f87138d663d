"""A horizon that rolls on meets the same river as one that was longer from the start."""

import numpy as np
import pandas as pd

import reservoir_model as rm
from reservoir_model.system.redating import with_series

from .draws import set_variables, solve

_COMPARED = ["inflow_m3s", "outflow_m3s", "power_mw"]
_DECIDED = ("waterway_flow", "pump_flow", "pump_on", "unit_on", "unit_power", "unit_flow")
_WITH_SERIES = (
    *("reservoirs", "waterways", "pumps", "groups", "control_points", "objective", "ensemble"),
)


def rolling_on_continues_a_longer_plan(case):
    """The later steps of a plan are feasible, with the same flows, in a horizon rolled to them."""
    if case.rules & {"seasons", "uneven_steps"}:
        return
    random = case.random("rolling")
    whole = _with_free_end(_without_negative_water(case.cascade))
    model = rm.build_model(whole)
    plan = solve(model, "slp", relaxation="none", evaluations=100)
    if not plan.feasible:
        return
    steps = int(random.integers(1, whole.horizon.steps))
    done = int(random.integers(1, min(steps, whole.horizon.steps - steps) + 1))
    # The first trace is the cascade's own series.
    trace = whole.ensemble.traces[0].name if whole.ensemble else None
    try:
        rolled = _on_records(whole, steps).advance(plan, done, trace=trace, roll=True)
    except rm.InputError as error:
        # A flood may drown a plant in every step of the shorter horizon.
        if "can never have positive head" not in str(error):
            raise
        return

    for (name, step), inflow in rm.build_model(rolled).inflow.items():
        number, within = divmod(step, steps)
        expected = model.inflow[name, number * whole.horizon.steps + done + within].value
        if not np.isclose(inflow.value, expected):
            yield f"the inflow of {name} in step {step} is {inflow.value}, not {expected}"

    later = rm.build_model(rolled.replace(ensemble=None))
    for name in plan.variables.keys() & _DECIDED:
        values = plan.variables[name].rename(lambda step: step - done, level="step")
        set_variables(later, {name: values[values.index.isin(range(steps), level="step")]})
    rows = plan.schedule[plan.schedule.step.between(done, done + steps - 1)]
    table = rows[["start", "reservoir", "storage_end_hm3", "turbine_m3s"]]
    checked = rm.check(later, table.assign(step=rows.step - done), tolerance=1e-5)
    if not checked.feasible:
        yield f"after {done} of {steps} steps, the plan breaks {checked.violations[0]}"
    elif not np.allclose(checked.schedule[_COMPARED], rows[_COMPARED], atol=1e-4):
        yield f"after {done} of {steps} steps, the plan has other flows or powers"


def _with_free_end(cascade):
    """A final level belongs to the end of the horizon, and would move with it."""
    for pool in cascade.reservoirs:
        soft = {key: cost for key, cost in pool.soft.items() if key != "final_level"}
        keys = {"final_level": None, "final_storage": None, "soft": soft}
        cascade = cascade.replace_reservoir(pool.name, **keys)
    return cascade


def _without_negative_water(cascade):
    """In a record, a lone negative inflow or evaporation is refused as the mark of a gap."""
    keys = {key: with_series(getattr(cascade, key), _not_negative) for key in _WITH_SERIES}
    return cascade.replace(**keys)


def _not_negative(key, values):
    return values.clip(0) if key in ("inflow", "evaporation") else values


def _on_records(cascade, steps):
    """Return the first steps of a cascade, with each of its lists as a dated record."""
    # A record needs a few dates to show how far apart they are.
    spare = 4
    dates = cascade.horizon.replace(steps=cascade.horizon.steps + spare).start_times

    def as_record(key, values):
        return pd.Series(np.pad(values, (0, spare), mode="edge"), dates)

    keys = {key: with_series(getattr(cascade, key), as_record) for key in _WITH_SERIES}
    if ensemble := keys["ensemble"]:
        keys["ensemble"] = ensemble.replace(shared_steps=min(ensemble.shared_steps, steps))
    return cascade.replace(horizon=cascade.horizon.replace(steps=steps), **keys)
