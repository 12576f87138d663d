"""Wind-driven optimisation at Goupitan, with and without search-space reduction."""

from dataclasses import dataclass

import pandas as pd

import reservoir_model as rm

from .checkpoint import StudyCheckpoint
from .findings import Chart, Findings, Progress, Table, counting_runs


@dataclass(frozen=True)
class Sizes:
    runs: int = 10
    population: int = 100
    iterations: int = 500


FULL = Sizes()
QUICK = FULL

# Table 4, in GWh: the best and the mean of ten runs. Only the last three keep every limit.
_PAPER = {
    "wdo": (9950, 9950),
    "iwdo": (9957, 9955),
    "pso": (9931, 9931),
    "assr-wdo": (9883, 9883),
    "assr-iwdo": (9922, 9921),
    "assr-pso": (9870, 9870),
}
_PAPER_INERTIA = 0.729
_BY_MONTH = {"level_end_m": "Level, m", "outflow_m3s": "Outflow, m³/s", "power_mw": "Power, MW"}


def run(sizes: Sizes, progress: Progress, keeper: StudyCheckpoint) -> Findings:
    model = rm.build_model(rm.load("goupitan"))
    methods = {name: _method(name, sizes) for name in _PAPER}
    methods["hybrid"] = rm.Method("de", hybrid=True, parameters={"iterations": sizes.iterations})
    comparison = rm.compare(
        model,
        methods.values(),
        runs=sizes.runs,
        relaxation="tight",
        callback=counting_runs(progress, "Goupitan"),
        checkpoint=keeper.place("comparison"),
    )
    names = {str(method): name for name, method in methods.items()}
    summary, runs, tests, history, schedules = (
        getattr(comparison, table).replace({"method": names, "against": names})
        for table in ("summary", "runs", "tests", "history", "schedules")
    )
    paper = pd.DataFrame.from_dict(_PAPER, orient="index", columns=["paper_best", "paper_mean"])
    summary = summary.join(paper, on="method").assign(bound=comparison.bound, settings=list(names))
    return Findings(
        title="Wind-driven optimisation at Goupitan",
        source="Liu et al. 2021, doi:10.2166/hydro.2021.174",
        synthetic=False,
        tables=[
            _energy_table(summary),
            Table("schedules", "Each method's best schedule (Tables 5 and 6)", schedules),
            Table("runs", "Every run", runs),
            Table("tests", "Rank tests of each pair of methods", tests),
        ],
        charts=_charts(summary, schedules, history, comparison.bound),
    )


def _method(name: str, sizes: Sizes) -> rm.Method:
    """The paper gives all six the same fitness function."""
    repair, _, algorithm = name.rpartition("-")
    parameters: dict[str, float] = {"population": sizes.population, "iterations": sizes.iterations}
    if algorithm == "pso":
        parameters["inertia"] = _PAPER_INERTIA
    return rm.Method(
        algorithm, repair=repair or "none", handling="multiplicative", parameters=parameters
    )


def _energy_table(summary: pd.DataFrame) -> Table:
    return Table(
        "energy",
        "Energy, GWh (Table 4)",
        summary,
        {
            "method": ("Method", ""),
            "paper_best": ("Paper best", ",.0f"),
            "paper_mean": ("Paper mean", ",.0f"),
            "feasible_rate": ("Feasible", ".0%"),
            "best": ("Best", ",.2f"),
            "mean": ("Mean", ",.2f"),
            "std": ("Std", ".2f"),
            "bound": ("Bound", ",.2f"),
            "mean_gap": ("Mean gap", ".3%"),
        },
        "The paper's wdo, iwdo and pso schedules break the least outflow and the firm output, "
        "which is how they exceed the bound. Ours count only if they keep every limit.",
    )


def _charts(
    summary: pd.DataFrame, schedules: pd.DataFrame, history: pd.DataFrame, bound: float | None
) -> list[Chart]:
    rules = {} if bound is None else {"bound": bound}
    best = summary.rename(columns={"paper_best": "paper", "best": "ours"})
    beside = best.melt("method", ["paper", "ours"], "source", "gwh")
    first_runs = history[(history["seed"] == 1) & (history["violation"] == 0)]
    labels = {"gwh": "Energy, GWh", "objective": "Energy, GWh", "start": "Month"} | _BY_MONTH
    months = [
        Chart(f"{label} (Figure {number})", "line", schedules, "start", key, "method", None, labels)
        for number, (key, label) in enumerate(_BY_MONTH.items(), 7)
    ]
    return [
        Chart("Best energy", "scatter", beside, "method", "gwh", "source", None, labels, rules),
        *months,
        Chart(
            "Best feasible energy in the first run (Figure 10)",
            "steps",
            first_runs,
            "generation",
            "objective",
            by="method",
            labels=labels,
            rules=rules,
        ),
    ]
