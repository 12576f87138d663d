"""Waterways, pumps, units and own variables in the report."""

from collections.abc import Iterator, Mapping
from itertools import cycle, islice

import pandas as pd

from reservoir_model.files.variable_tables import Variables, key_text

from .plotting import BLUE, COLOURS, Figure, Trace
from .schedules import Timeline, over_time
from .wording import number, or_dash

_MOST_PANELS, _MOST_LINES = 24, len(COLOURS)
Panels = dict[str, tuple[str, list[Trace]]]


def decision_figures(tables: Mapping[str, pd.DataFrame], own: Variables) -> dict[str, Figure]:
    """waterways, pumps, units and variables; each only where there is something to show."""
    steps = tables["limits"].drop_duplicates("step")[["step", "start", "end"]]

    def timelines(name: str, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
        if name in tables:
            dated = tables[name].merge(steps[["step", "end"]], on="step")
            yield from ((str(mark), rows) for mark, rows in dated.groupby(key, sort=False))

    drawn: dict[str, Panels] = {
        "waterways": {
            name: ("m³/s", [Timeline(rows).held("flow", "flow_m3s", BLUE)])
            for name, rows in timelines("waterways", "waterway")
        },
        "pumps": {
            name: ("MW", [Timeline(rows).held("power", "power_mw", BLUE)])
            for name, rows in timelines("pumps", "pump")
        },
        "units": {name: ("MW", _stacked(rows)) for name, rows in timelines("units", "reservoir")},
        "variables": dict(islice(_by_step(own, steps), _MOST_PANELS)),
    }
    return {name: over_time(parts) for name, parts in drawn.items() if parts}


def variable_ranges(own: Variables) -> list[list[str]]:
    """The headings, and a row for each variable."""
    rows = [["Variable", "Values", "Least", "Mean", "Most"]]
    for name, series in own.items():
        figures = series.min(), series.mean(), series.max()
        rows.append([name, f"{len(series):,}", *(or_dash(value, number) for value in figures)])
    return rows


def _stacked(rows: pd.DataFrame) -> list[Trace]:
    """Each unit's line lies at its own power plus that of the units before it."""
    rows = rows.assign(stacked=rows.groupby("step")["power_mw"].cumsum())
    traces: list[Trace] = []
    for (name, own), colour in zip(rows.groupby("unit", sort=False), cycle(COLOURS)):
        fill = {"fill": "tonexty" if traces else "tozeroy", "hoverinfo": "x+name"}
        traces.append(Timeline(own).held(str(name), "stacked", colour, width=0.5) | fill)
    return traces


def _by_step(own: Variables, steps: pd.DataFrame) -> Iterator[tuple[str, tuple[str, list[Trace]]]]:
    for name, series in own.items():
        if "step" not in series.index.names:
            continue
        wide = series.unstack("step").T if series.index.nlevels > 1 else series.to_frame("value")
        title = name if wide.shape[1] <= _MOST_LINES else f"{name} (the first {_MOST_LINES})"
        traces = [
            Timeline(steps.assign(value=steps["step"].map(values))).held(
                key_text(key), "value", colour
            )
            for (key, values), colour in zip(wide.items(), COLOURS, strict=False)
        ]
        yield title, ("", traces)
