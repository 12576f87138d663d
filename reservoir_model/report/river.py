"""The river's layout: who releases into whom."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .plotting import BLUE, GREEN, GREY, RED, Figure, dots, figure, literal
from .wording import number

_ROW_PIXELS, _ARROWS_APART = 52, 0.05


def river_figure(river: Sequence[Mapping[str, Any]]) -> Figure:
    """Water runs down the page. A pool's mark grows with its live storage."""
    places = _places(river)
    x, y = zip(*(places[pool["name"]] for pool in river), strict=True)
    largest = max(pool["live_storage_hm3"] or 0.0 for pool in river) or 1.0
    sizes = [9 + 21 * ((pool["live_storage_hm3"] or 0.0) / largest) ** 0.5 for pool in river]
    symbols = ["circle" if pool["capacity_mw"] != 0 else "circle-open" for pool in river]
    marks = dots("reservoirs", x, y, BLUE, size=sizes, symbol=symbols, opacity=1) | {
        "mode": "markers+text",
        "text": [f"  <b>{literal(pool['name'])}</b><br>  {_particulars(pool)}" for pool in river],
        "textposition": "middle right",
        "textfont": {"size": 11},
        "hoverinfo": "skip",
        "cliponaxis": False,
    }
    reaches: list[tuple[float | None, float | None]] = []
    for pool in river:
        here = places[pool["name"]]
        below = places.get(pool["downstream"], (here[0], -0.7))
        # A tributary joins between two rows, so that it crosses no label.
        bend = below[1] + 0.5
        reaches += [here, (here[0], bend), (below[0], bend), below, (None, None)]
    along, down = zip(*reaches, strict=True)
    channels = {"type": "scatter", "mode": "lines", "x": along, "y": down, "hoverinfo": "skip"}
    hidden, lanes = {"visible": False, "fixedrange": True}, max(x) + 1
    has_arrows = any("transfers" in pool for pool in river)
    return figure(
        [channels | {"line": {"color": GREY, "width": 2}}, marks],
        int(_ROW_PIXELS * (max(y) + 1.2)) + 20,
        xaxis=hidden | {"range": [-0.6 if has_arrows else -0.15, max(lanes, 3)]},
        yaxis=hidden | {"range": [-0.7, max(y) + 0.5]},
        margin={"t": 10, "r": 10, "b": 10, "l": 10},
        showlegend=False,
        annotations=list(_arrows(river, places)),
    )


def _arrows(
    river: Sequence[Mapping[str, Any]], places: Mapping[str, tuple[int, int]]
) -> Iterator[dict[str, Any]]:
    """Each waterway and pump, to the left of the river, where no label is."""
    for pool in river:
        for place, transfer in enumerate(pool.get("transfers", ())):
            (x, y), is_pump = places[pool["name"]], transfer["kind"] == "pump"
            to_x, to_y = places.get(transfer["target"], (x - 0.1, y - 0.4))
            aside = _ARROWS_APART * (1 + is_pump + 2 * place)
            yield {
                **{"ax": x - aside, "ay": y, "x": to_x - aside, "y": to_y},
                **{"axref": "x", "ayref": "y", "arrowhead": 2, "arrowwidth": 1.5},
                "arrowcolor": RED if is_pump else GREEN,
                "text": "",
            }
            yield {
                **{"x": (x + to_x) / 2 - aside, "y": y + (to_y - y) / (3 + place)},
                **{"xanchor": "right", "showarrow": False, "text": literal(transfer["name"])},
                "font": {"size": 11, "color": RED if is_pump else GREEN},
            }


def _places(river: Sequence[Mapping[str, Any]]) -> dict[str, tuple[int, int]]:
    """A lane for each headwater, and a row for each distance from the outlet."""
    above: dict[str | None, list[str]] = {}
    for pool in river:
        above.setdefault(pool["downstream"], []).append(pool["name"])
    places, lane = {}, 0
    waiting = [(name, 0) for name in reversed(above[None])]
    while waiting:
        name, row = waiting.pop()
        places[name] = lane, row
        lane += name not in above
        waiting += [(other, row + 1) for other in reversed(above.get(name, []))]
    return places


def _particulars(pool: Mapping[str, Any]) -> str:
    units = {"live_storage_hm3": "hm³", "capacity_mw": "MW", "travel_hours": "h on the way"}
    return ", ".join(
        f"{f'{value:,.0f}' if value >= 100 else number(value)} {unit}"
        for key, unit in units.items()
        if (value := pool[key])
    )
