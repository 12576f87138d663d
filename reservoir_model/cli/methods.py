"""reservoir methods"""

from dataclasses import fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reservoir_model.solvers.heuristic.parts import Part


def methods() -> None:
    """List the algorithms, repairs and constraint handlings, with parameters and sources."""
    from reservoir_model.solvers.catalogue import ALGORITHMS, BASELINES, HANDLINGS, REPAIRS
    from reservoir_model.solvers.method import FORM
    from reservoir_model.solvers.pareto.solving import METHODS

    print(f"A method is named {FORM},")
    print("such as ika, assr-iwdo:iterations=500, none-ga+echt or hybrid-pso.")
    print("hybrid, the default, seeds de from the LP relaxation and polishes the best by slp.")
    for title, parts in (
        ("Algorithms", ALGORITHMS),
        ("Baselines", BASELINES),
        ("Repairs", REPAIRS),
        ("Constraint handling", HANDLINGS),
        ("Several objectives, for pareto", METHODS),
    ):
        print(f"\n{title}")
        for part in parts.values():
            _show(part)


def _show(part: "type[Part]") -> None:
    lines = [" ".join((part.__doc__ or "").split())]
    if part.source:
        lines.append(f"Source: {part.source}")
    if repair := getattr(part, "default_repair", None):
        lines.append(
            f"By default: repair {repair}, handling {getattr(part, 'default_handling', '')}"
        )
    lines += [
        f"{entry.name}={str(entry.default).lower()}: {entry.metadata['meaning']}"
        for entry in fields(part)
        if entry.init
    ]
    print(f"  {part.name:<15}" + f"\n{'':17}".join(lines))
