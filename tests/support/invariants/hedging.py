"""`RuleCurve` rations a waterway only as the water runs out, and then as far as it is told."""

import numpy as np

import reservoir_model as rm

_NEAR = 1e-5
# These would hold the pool, or its outflow, above its own limits in the first or the last step.
_LIFTED = ("final_level", "final_storage", "level_ramp", "outflow_ramp")
# What is said of a model that a fixed rule cannot follow.
_REFUSALS = ("releases alone", "cannot follow a power_polynomial", "by which to share it")


def hedging_follows_its_curve(case):
    random, cascade = case.random("hedging"), case.cascade.replace(ensemble=None, pumps=[])
    horizon = cascade.horizon
    pools = [r for r in cascade.reservoirs if r.level_storage]
    pool = pools[random.integers(len(pools))]
    soft = {key: cost for key, cost in pool.soft.items() if key not in _LIFTED}
    cascade = cascade.replace_reservoir(pool.name, **dict.fromkeys(_LIFTED), soft=soft)
    supply = random.uniform(20, 400, horizon.total_steps)
    city = rm.Waterway(name="city", source=pool.name, max_flow=supply)
    model = rm.build_model(cascade.replace(waterways=[*cascade.waterways, city]))

    levels, storages = pool.level_storage.y, pool.level_storage.x
    lower = levels[0] + np.ptp(levels) * random.uniform(0.3, 0.7, horizon.total_steps)
    share = random.choice([0, 0.3, 0.7, 1], horizon.total_steps)
    try:
        rule = rm.RuleCurve(lower={pool.name: lower}, hedging={"city": share})
        result = rm.simulate(model, rule)
    except rm.InputError as error:
        if not any(text in str(error) for text in _REFUSALS):
            raise
        return

    def storage_at(level):
        return np.interp(level, levels, storages)

    rows = result.schedule[result.schedule.reservoir == pool.name]
    end = rows.storage_end_hm3.to_numpy()
    start = np.roll(end, 1)
    start[:: horizon.steps] = pool.initial_storage or storage_at(pool.initial_level)
    curve = np.minimum(storage_at(lower), start)
    dead = np.maximum(storage_at(pool.min_level or levels[0]), pool.min_storage or 0)
    # This would be left if the pool released no more than it must.
    least = 0 if pool.min_outflow is None else pool.min_outflow
    kept = end + (rows.outflow_m3s.to_numpy() - least).clip(0) * 0.0036 * horizon.hours
    flow = result.variables["waterway_flow"]["city"].to_numpy()
    faults = {
        "gets more than its supply": flow > supply + _NEAR,
        "is rationed above the curve": (flow < supply - _NEAR) & (end > curve + _NEAR),
        "lacks its share while there is water": (flow < share * supply - _NEAR)
        & (end > dead + _NEAR),
        "draws more than its share from below the curve": (flow > share * supply + _NEAR)
        & (kept < curve - _NEAR),
    }
    for fault, steps in faults.items():
        if steps.any():
            yield f"in step {steps.argmax()}, the waterway {fault}"
