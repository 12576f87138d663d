"""The context that a report shows: the river's layout, the limits, and the binding constraints."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reservoir_model.formulation.compiler import Compiled
from reservoir_model.formulation.problem import Label, Problem
from reservoir_model.formulation.replay import bound_label
from reservoir_model.system.arrays import Floats, Mask
from reservoir_model.system.reservoir import LOWER_LIMITS, UPPER_LIMITS
from reservoir_model.system.transfers import Pump, Waterway

from ..evaluation.schedule import table_by_step

_UNITS = {"level": "m", "storage": "hm3", "outflow": "m3s", "power": "mw"}
# A limit binds within this, in its own unit, plus this share of its size.
_NEAR, _NEAR_SHARE = 1e-4, 1e-7
# These rows only count starts or tie a switch to its flow.
_BOOKKEEPING = ("unit_starts", "pump_only_when_on", "pump_stops_turbines")


@dataclass(frozen=True, eq=False)
class ReportData:
    river: list[dict[str, Any]]
    binding: list[dict[str, Any]]
    limits: pd.DataFrame
    groups: pd.DataFrame | None


def report_data(compiled: Compiled, values: Floats) -> ReportData:
    problem = compiled.problem
    steps: dict[tuple[str, str | None], set[int | None]] = defaultdict(set)
    for family, reservoir, step in _binding(compiled, values):
        steps[family, reservoir].add(step)
    binding: list[dict[str, Any]] = []
    for (family, reservoir), own in steps.items():
        dated = [step for step in own if step is not None]
        span = {"first": min(dated, default=None), "last": max(dated, default=None)}
        binding.append({"constraint": family, "reservoir": reservoir, "steps": len(own)} | span)
    binding.sort(key=lambda limit: -limit["steps"])
    return ReportData(river_of(problem), binding, _limits(problem), _groups(problem, values))


def river_of(problem: Problem) -> list[dict[str, Any]]:
    def finite(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    cascade, leaving = problem.layout.cascade, defaultdict(list)
    transfers: list[Waterway | Pump] = [*cascade.waterways, *cascade.pumps]
    for spec in transfers:
        leaving[spec.source].append({"kind": spec.kind, "name": spec.name, "target": spec.target})
    lowest, highest = _ranges(problem, "storage")
    capacity = _ranges(problem, "power")[1].max(axis=1)
    return [
        {
            "name": site.name,
            "downstream": site.reservoir.downstream,
            "travel_hours": float(site.reservoir.travel_hours or 0.0),
            "live_storage_hm3": finite(highest[r].max() - lowest[r].min()),
            "capacity_mw": finite(capacity[r]) if site.reservoir.has_plant else 0.0,
        }
        | ({"transfers": leaving[site.name]} if site.name in leaving else {})
        for r, site in enumerate(problem.layout.sites)
    ]


def _ranges(problem: Problem, quantity: str) -> tuple[Floats, Floats]:
    """The model's bounds as they stand, and the case's soft limits, by reservoir and step."""
    sites = problem.layout.sites
    lower, upper = (side[problem.index(quantity)] for side in problem.box)
    if quantity == "level":
        for r, ends in enumerate(zip(*_ranges(problem, "storage"), strict=True)):
            has_level = sites[r].reservoir.has_level
            lower[r], upper[r] = map(sites[r].level_curve, ends) if has_level else (-np.inf, np.inf)
    for r, site in enumerate(sites):
        if quantity == "power" and site.units:
            upper[r] = np.minimum(upper[r], sum(unit.capacity for unit in site.units))
        for side, keys, tighter in (
            (lower, LOWER_LIMITS, np.maximum),
            (upper, UPPER_LIMITS, np.minimum),
        ):
            if keys[quantity] in site.reservoir.soft:
                side[r] = tighter(side[r], site.limits.get(keys[quantity], side[r]))
    return lower, upper


def _limits(problem: Problem) -> pd.DataFrame:
    ends = np.array(problem.layout.horizon.ends, dtype="datetime64[us]")
    columns: dict[str, Any] = {"end": np.broadcast_to(ends, problem.shape)}
    for quantity, unit in _UNITS.items():
        for side, limit in zip(("min", "max"), _ranges(problem, quantity), strict=True):
            columns[f"{side}_{quantity}_{unit}"] = np.where(np.isfinite(limit), limit, np.nan)
    return table_by_step(problem, columns)


def _groups(problem: Problem, values: Floats) -> pd.DataFrame | None:
    layout, tables = problem.layout, []
    power, pumped = (values[problem.index(name)] for name in ("power", "pump_power"))
    for group in layout.cascade.groups:
        low, high = layout.limits(group)
        plants = [layout.index[name] for name in layout.members(group)]
        pumps = [pump.name in layout.pumps_of(group) for pump in layout.cascade.pumps]
        columns = {
            "step": np.arange(problem.shape[1]),
            "start": np.array(layout.horizon.starts, dtype="datetime64[us]"),
            "end": np.array(layout.horizon.ends, dtype="datetime64[us]"),
            "group": group.name,
            "power_mw": power[plants].sum(axis=0) - pumped[pumps].sum(axis=0),
            "min_power_mw": low,
            "max_power_mw": np.where(np.isfinite(high), high, np.nan),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else None


def _is_at(values: Floats, limits: Floats) -> Mask:
    finite = np.isfinite(limits)
    limits = np.where(finite, limits, 0.0)
    return np.asarray(finite & (np.abs(values - limits) <= _NEAR + _NEAR_SHARE * np.abs(limits)))


def _binding(compiled: Compiled, values: Floats) -> Iterator[tuple[str, str | None, int | None]]:
    problem = compiled.problem
    storage, level = problem.index("storage"), problem.index("level")
    for is_upper, limits in enumerate((problem.lower, problem.upper)):
        pressed = _is_at(values, limits) & (problem.lower < problem.upper)
        # That a flow is not negative is no news, nor that a pool at its level limit is full.
        pressed[problem.inflow.size : problem.physical_columns] &= (
            limits[problem.inflow.size : problem.physical_columns] != 0
        )
        pressed[storage] &= ~pressed[level]
        for columns in np.arange(problem.physical_columns).reshape(-1, problem.shape[1]):
            if len(steps := np.flatnonzero(pressed[columns])):
                label = bound_label(compiled, columns[steps[0]], upper=bool(is_upper))
                family = _as_stated(label, problem)
                yield from ((family, label.reservoir, step) for step in steps.tolist())
        pressed &= limits != 0
        pressed[: problem.physical_columns] = pressed[problem.integer] = False
        for column in filter(compiled.variables.__contains__, np.flatnonzero(pressed).tolist()):
            label = bound_label(compiled, column, upper=bool(is_upper))
            # A unit's bounds repeat its rows.
            if _element_of(label, problem) != "unit":
                side = "upper" if is_upper else "lower"
                yield f"{side} bound of {label.family}", _owner(label, problem), label.step

    rows = problem.rows
    activity = rows.matrix @ values
    pressed = (_is_at(activity, rows.lower) | _is_at(activity, rows.upper)) & (
        rows.lower < rows.upper
    )
    # Nor is it news that what is switched off has no output.
    pressed &= (abs(rows.matrix) @ np.abs(values) > _NEAR) | ~_has_switch(problem)
    for row in np.flatnonzero(pressed):
        label = problem.labels[row]
        is_bookkeeping = compiled.constraints[row] is None or label.family in _BOOKKEEPING
        if not (is_bookkeeping or _is_idle_side_of_zone(compiled, label, values)):
            yield _as_stated(label, problem), _owner(label, problem), label.step


def _has_switch(problem: Problem) -> Mask:
    """By row: whether it holds an integer of a unit, a pump or the user."""
    is_switch = np.zeros(problem.columns)
    is_switch[np.intersect1d(problem.integer, problem.own.columns)] = 1.0
    return np.asarray(abs(problem.rows.matrix) @ is_switch > 0)


def _element_of(label: Label, problem: Problem) -> str | None:
    """Whether a limit is that of a "waterway", a "pump" or a "unit"."""
    kind = label.family.removeprefix("soft_").partition("_")[0]
    return kind if f"{kind}s" in problem.layout.elements else None


def _owner(label: Label, problem: Problem) -> str | None:
    """The waterway, pump or reservoir that a limit belongs to."""
    is_named = _element_of(label, problem) and isinstance(label.key, tuple)
    return str(label.key[0]) if is_named else label.reservoir


def _as_stated(label: Label, problem: Problem) -> str:
    """The user's name for a soft limit, and for the ends of a level-storage curve."""
    if label.family in ("min_storage", "max_storage") and label.reservoir is not None:
        reservoir = problem.layout.site(label.reservoir).reservoir
        if reservoir.has_level and getattr(reservoir, label.family) is None:
            return label.family.replace("storage", "level")
    return re.sub(r"^soft_(.+)\.(lower|upper)$", r"\1", label.family)


def _is_idle_side_of_zone(compiled: Compiled, label: Label, values: Floats) -> bool:
    """Of a zone's two rows, the one for the side that power is not on only repeats its range."""
    if label.family != "prohibited_zones":
        return False
    name, number, step, side = label.key
    problem = compiled.problem
    power = values[problem.index("power")[problem.layout.index[name], step]]
    low, high = problem.layout.site(name).reservoir.prohibited_zones[number]
    return bool((power > (low + high) / 2) != (side == "above"))
