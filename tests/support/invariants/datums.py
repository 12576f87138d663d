"""Storage may be counted from any datum, so adding dead storage to every pool changes nothing."""

import numpy as np
from numpy.polynomial import Polynomial

import reservoir_model as rm

from .draws import add_gain, solve

_STORAGES = ("initial_storage", "final_storage", "min_storage", "max_storage")
_FLOWS = ["outflow_m3s", "turbine_m3s", "power_mw"]


def with_dead_storage(case, dead):
    """Return the case's model, with `dead` hm³ more in each pool that it names."""
    cascade = case.cascade
    pools = [_moved(r, dead[r.name]) if r.name in dead else r for r in cascade.reservoirs]
    model = case.model(cascade.replace(reservoirs=pools))
    # A value per hm³ is also paid for the dead storage.
    for pool in pools:
        if isinstance(pool.final_storage_value, float) and model.objective.active:
            paid = pool.final_storage_value * dead.get(pool.name, 0) * cascade.horizon.seasons
            add_gain(model, -paid)
    return model


def _moved(pool, dead):
    """Return the same pool, with so many hm³ added to every storage."""
    keys = {key: getattr(pool, key) + dead for key in _STORAGES if getattr(pool, key) is not None}
    for key, other in (("level_storage", "level"), ("final_storage_value", "value")):
        if hasattr(curve := getattr(pool, key), "slopes"):
            keys[key] = {"storage": curve.x + dead, other: curve.y}
    if rows := pool.power_polynomial:
        moved = np.zeros((len(rows), max(map(len, rows))))
        for power, row in enumerate(rows):
            moved[: power + 1, : len(row)] += np.outer((Polynomial([-dead, 1]) ** power).coef, row)
        keys["power_polynomial"] = moved.tolist()
    return pool.replace(**keys)


def the_datum_of_storage_changes_nothing(case):
    random, solved = case.random("datum"), case.solved
    dead = {
        pool.name: random.choice([1, 30]) * np.ptp(pool.level_storage.x)
        for pool in case.cascade.reservoirs
        if pool.level_storage
    }
    model, moved = case.model(), with_dead_storage(case, dead)
    yield from _scores_that_differ(model, moved, random)
    yield from _rules_that_differ(model, moved)
    other = solve(moved, solved.method)
    for result, proof in ((solved, other.proof), (other, solved.proof)):
        if case.refutes(result, proof):
            yield f"{result.objective} is past the bound from the other datum, {proof.value}"


def _scores_that_differ(model, moved, random):
    """The same shares of the genes' ranges are the same schedule."""
    evaluators = rm.Evaluator(model), rm.Evaluator(moved)
    widths = [evaluator.upper - evaluator.lower for evaluator in evaluators]
    if widths[0].shape != widths[1].shape or not np.allclose(*widths, rtol=1e-3, atol=1e-3):
        yield f"the genes' ranges of {widths[0]} become {widths[1]}"
        return
    shares = random.random((20, len(widths[0])))
    x = evaluators[0].repair(evaluators[0].lower + shares * widths[0])
    shift = evaluators[1].lower - evaluators[0].lower
    first, second = evaluators[0](x)[0], evaluators[1](x + shift)[0]
    # A repair may leave a candidate on the edge of a jump, where round-off picks the side.
    if np.isclose(first, second, rtol=1e-4, equal_nan=True).mean() < 0.5:
        yield f"the scores {first[:3]} become {second[:3]}"


def _rules_that_differ(model, moved):
    try:
        first = rm.simulate(model, rm.RuleCurve())
    except rm.InputError:
        return
    second = rm.simulate(moved, rm.RuleCurve())
    if (change := (first.schedule[_FLOWS] - second.schedule[_FLOWS]).abs().max().max()) > 1e-4:
        yield f"a flow or a power of RuleCurve moves by {change:.3g}"
