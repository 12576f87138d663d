"""What a report says, for each kind of results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from reservoir_model.files.results import Record
from reservoir_model.files.variable_tables import OWN_TABLE, from_long_table
from reservoir_model.system.units import unit_of

from . import searches
from .decisions import decision_figures, variable_ranges
from .plotting import Figure
from .river import river_figure
from .schedules import schedule_figures
from .wording import (
    RANKING_NOTES,
    VERDICTS,
    extremes,
    gap_line,
    number,
    or_dash,
    percent,
    ranking,
    run_line,
)

_OVER_TIME = {
    "levels": ("Levels", "At the end of each step, inside their limits."),
    "flows": ("Flows and spill", "Outflow is turbine flow plus spill."),
    "power": ("Power", "Against firm power and capacity."),
    "water_values": (
        "Water values",
        "What one more hm³ would add to the objective. They are local: they hold near this "
        "schedule only.",
    ),
    "waterways": ("Waterways", "The flow that enters each."),
    "pumps": ("Pumps", "The power that each takes."),
    "units": ("Units", "The power of each, stacked to that of its plant."),
    "variables": ("Own variables", "Those that are indexed by step."),
}


@dataclass(frozen=True)
class Section:
    title: str
    note: str = ""
    # The headings, then each row.
    table: Sequence[Sequence[str]] = ()
    figure: Figure | None = None
    # What the figure is called in Python.
    name: str = ""


@dataclass(frozen=True)
class Head:
    """What comes first on a page, and is all that a notebook shows."""

    title: str
    verdict: str
    is_good: bool
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()


def head_of(record: Record) -> Head:
    summary, tables = record.summary, record.present
    if record.kind == "comparison":
        return _comparison_head(summary, tables)
    facts, table, verdict = {}, list[list[str]](), VERDICTS[summary["status"]]
    if record.kind == "front" and summary["feasible"]:
        facts = {
            "Points": f"{len(tables['front']):,}",
            "Hypervolume": number(summary["hypervolume"]),
            "No front exceeds": or_dash(summary["outer_hypervolume"]),
        }
        table = extremes(summary, tables["front"])
    elif summary["feasible"]:
        gap, energy = summary["gap"], summary["energy_gwh"]
        shown = gap is not None and gap_line(gap, is_absolute=summary.get("gap_is_absolute", False))
        facts = {"Proven gap": shown or "none proven"}
        facts["Energy"] = f"{number(energy)} GWh"
        if abs(summary["objective"] - energy) > 1e-9 * abs(energy):
            facts["Objective"] = number(summary["objective"])
    facts |= _bound(summary) | {"Run": run_line(summary)}
    return Head(summary["case"], verdict, summary["feasible"], facts, summary["notes"], table)


def sections_of(record: Record) -> list[Section]:
    by_kind = {"summary": _of_solve, "comparison": _of_comparison, "front": _of_front}
    return list(by_kind[record.kind](record.summary, record.present))


def _bound(summary: Mapping[str, Any]) -> dict[str, str]:
    bound = summary.get("bound")
    return {} if bound is None else {"Bound": f"{number(bound)} ({summary['relaxation']})"}


def _comparison_head(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Head:
    runs, budget = tables["comparison_runs"], summary["evaluations"]
    feasible, facts = int(runs["feasible"].sum()), {}
    verdict = f"{feasible:,} of {len(runs):,} runs feasible"
    if summary["proof"] and summary["proof"]["infeasible"]:
        verdict = VERDICTS["proven_infeasible"]
    if runs["gap"].notna().any():
        best = runs.iloc[int(runs["gap"].argmin())]
        facts["Least proven gap"] = f"{percent(best['gap'])} ({best['method']})"
    facts |= _bound(summary)
    facts["Each run"] = "to its last iteration" if budget is None else f"{budget:,} evaluations"
    methods, tests = (tables[f"comparison_{n}"].to_dict("records") for n in ("summary", "tests"))
    notes = [*summary["notes"], *RANKING_NOTES]
    return Head(summary["case"], verdict, feasible > 0, facts, notes, ranking(methods, tests))


def _of_solve(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    if tables["schedule"].empty:
        return
    starts = tables["schedule"].groupby("step")["start"].first()
    dates = list(starts.astype(str))
    if summary["conflict"]:
        rows = [[limit["description"]] for limit in summary["conflict"]]
        yield Section("The conflict", table=[["These cannot all be met"], *rows])
    if summary["violations"]:
        note = "The figures below show the closest schedule. It cannot be used as it stands."
        yield Section("Broken limits", note, _misses(summary["violations"], dates))
    if summary["soft_violations"]:
        yield Section("Soft limits not met", table=_misses(summary["soft_violations"], dates))
    yield _river(summary)
    own = from_long_table(tables[OWN_TABLE], summary["variables"]) if OWN_TABLE in tables else {}
    for name, figure in (schedule_figures(tables) | decision_figures(tables, own)).items():
        yield Section(*_OVER_TIME[name], figure=figure, name=name)
    if own:
        yield Section("Own variables in figures", table=variable_ranges(own))
    rows = [
        [
            limit["constraint"],
            limit["reservoir"] or "",
            f"{limit['steps']:,}",
            *("" if limit[end] is None else dates[limit[end]] for end in ("first", "last")),
        ]
        for limit in summary["binding"]
    ]
    if summary["feasible"]:
        note = "The limits that the schedule presses against." if rows else "No limit binds."
        table = [["Limit", "Reservoir", "Steps", "First", "Last"], *rows] if rows else []
        yield Section("Binding limits", note, table)
    history, proof = tables["history"].dropna(subset="objective"), summary["proof"]
    if summary["feasible"] and len(history):
        lacking = "was asked for" if summary["relaxation"] == "none" else "was reached in time"
        note = f"The bound: {proof['method']}." if proof else f"No bound {lacking}."
        note += "".join(f" It leaves out {entry}." for entry in (proof or {}).get("left_out", ()))
        figure = searches.convergence(history, summary["evaluations"], summary["bound"])
        yield Section("Convergence", note, figure=figure, name="convergence")


def _of_comparison(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> Iterator[Section]:
    runs, bound = tables["comparison_runs"], summary["bound"]
    if runs["feasible"].any():
        boxes = searches.spread(runs, bound)
        yield Section("Spread", "A dot for each feasible run.", figure=boxes, name="boxes")
        curves = searches.median_convergence(runs, tables["comparison_history"], bound)
        note = "The median of each method's feasible runs."
        yield Section("Convergence", note, figure=curves, name="convergence")
    yield _river(summary)


def _of_front(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    if summary["feasible"]:
        outer = tables.get("front_outer")
        note = "" if outer is None else "No feasible schedule lies beyond the outer front."
        figure = searches.front(summary, tables["front"], outer)
        yield Section("The front", note, figure=figure, name="front")
    if summary["river"]:
        yield _river(summary)


def _river(summary: Mapping[str, Any]) -> Section:
    note = "Water runs down the page. Marks grow with live storage; an open one has no plant."
    if any("transfers" in pool for pool in summary["river"]):
        note += " Arrows are waterways and pumps."
    return Section("The river", note, figure=river_figure(summary["river"]), name="river")


def _misses(violations: Sequence[Mapping[str, Any]], dates: Sequence[str]) -> list[list[str]]:
    """A row for each limit and reservoir, with its worst miss."""
    families: dict[tuple[str, str], list[tuple[float, str]]] = {}
    for miss in violations:
        when = "" if miss["step"] is None else dates[miss["step"]]
        key = miss["constraint"], miss["reservoir"] or ""
        families.setdefault(key, []).append((miss["amount"], when))
    rows = [["Limit", "Reservoir", "Misses", "The worst", "When"]]
    for (constraint, reservoir), misses in families.items():
        amount, when = max(misses, key=lambda miss: miss[0])
        worst = f"{number(amount)} {unit_of(constraint)}"
        rows.append([constraint, reservoir, f"{len(misses):,}", worst, when])
    return rows
