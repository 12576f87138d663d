"""Five constraint-handling techniques on a genetic algorithm with no repair, in dry years."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import reservoir_model as rm

from .checkpoint import StudyCheckpoint
from .findings import Chart, Findings, Progress, Table, counting_runs, share_of


@dataclass(frozen=True)
class Sizes:
    years: tuple[int, ...] = (1, 2, 3, 4, 5)
    runs: int = 25
    population: int = 210
    three_gorges_generations: int = 1500
    qingjiang_generations: int = 10_000


FULL = Sizes()
QUICK = Sizes(years=(1,), runs=2, qingjiang_generations=1000)

_SYSTEMS = {"T": "three-gorges", "S": "qingjiang"}
# The paper's feasible rates, as means over its ten cases.
_PAPER_RATES = {"echt": 0.83, "nram": 0.72, "brm": 0.21, "stochastic": 0.27, "adaptive": 0.05}
# Table 3, in GWh: the ensemble's best, mean and worst.
_PAPER_ENSEMBLE = {
    "T1": (101672.0, 101664.6, 101637.1),
    "T2": (104356.2, 104331.5, 104280.1),
    "T3": (101985.6, 101967.4, 101950.0),
    "T4": (106833.5, 106799.8, 106720.5),
    "T5": (103298.3, 103276.0, 103166.4),
    "S1": (9400.428, 9392.829, 9383.760),
    "S2": (11057.987, 11043.160, 10989.475),
    "S3": (11772.772, 11747.224, 11672.634),
    "S4": (7876.145, 7858.966, 7828.219),
    "S5": (7894.330, 7876.874, 7841.687),
}
_RANDOM_CANDIDATES, _CANDIDATES_DRAWN = 2000, 300
_LABELS = {
    "feasible_rate": "Feasible rate",
    "first_feasible_generation": "Generation",
    "level_end_m": "Level, m",
    "objective": "Energy, GWh",
}


def run(sizes: Sizes, progress: Progress, keeper: StudyCheckpoint) -> Findings:
    cases = list(product(_SYSTEMS, sizes.years))
    parts = defaultdict(list)
    for position, (system, year) in enumerate(cases):
        tables = _run_case(system, year, sizes, share_of(progress, position, len(cases)), keeper)
        for name, table in tables.items():
            parts[name].append(table.assign(case=f"{system}{year}")[["case", *table]])
    found = {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
    return Findings(
        title="An ensemble of constraint-handling techniques, on synthetic dry years",
        source="Hu et al. 2019, doi:10.2166/hydro.2019.121",
        synthetic=True,
        notes=["T1 to T5 are three-gorges:1 to :5, and S1 to S5 are qingjiang:1 to :5."],
        tables=[
            _rates_table(found["runs"]),
            _ensemble_table(found["summary"], found["reference"]),
            _techniques_table(found["summary"], brief=len(cases) <= 2),
            Table("runs", "Every run", found["runs"]),
            Table("schedules", "The best schedules of echt and hybrid", found["schedules"]),
            Table("random", "Uniformly random candidates (Figure 12)", found["random"]),
        ],
        charts=_charts(found),
    )


def _run_case(
    system: str, year: int, sizes: Sizes, progress: Progress, keeper: StudyCheckpoint
) -> dict[str, pd.DataFrame]:
    case = f"{_SYSTEMS[system]}:{year}"
    model = rm.build_model(rm.load(case))
    generations = sizes.three_gorges_generations if system == "T" else sizes.qingjiang_generations
    parameters = {"population": sizes.population, "iterations": generations}
    methods = [
        rm.Method("ga", repair="none", handling=name, parameters=parameters)
        for name in _PAPER_RATES
    ]
    names = {"method": dict(zip(map(str, methods), _PAPER_RATES, strict=True))}
    comparison = rm.compare(
        model,
        methods,
        runs=sizes.runs,
        callback=counting_runs(progress, case),
        checkpoint=keeper.place(case),
    )
    hybrid = keeper.once(f"{case}-hybrid", partial(rm.solve, model))
    reference = {"hybrid": hybrid.objective if hybrid.feasible else np.nan, "bound": hybrid.bound}
    best = comparison.schedules.replace(names).query("method == 'echt'")
    schedules = [hybrid.schedule.assign(method="hybrid")] + [best] * (not best.empty)
    return {
        "summary": comparison.summary.replace(names),
        "runs": comparison.runs.replace(names),
        "reference": pd.DataFrame([reference]),
        "schedules": pd.concat(schedules),
        "random": _random_candidates(model),
    }


def _random_candidates(model: Any) -> pd.DataFrame:
    evaluator = rm.Evaluator(model)
    shape = _RANDOM_CANDIDATES, len(evaluator.lower)
    candidates = np.random.default_rng(1).uniform(evaluator.lower, evaluator.upper, shape)
    objective, violation = evaluator(candidates)
    return pd.DataFrame({"objective": objective, "violation": violation})


def _rates_table(runs: pd.DataFrame) -> Table:
    by_method = runs.groupby("method", sort=False)
    rates = by_method.agg(
        runs=("feasible", "size"),
        feasible_rate=("feasible", "mean"),
        first_feasible_generation=("first_feasible_generation", "mean"),
        mean_gap=("gap", "mean"),
    )
    return Table(
        "rates",
        "Over all cases (Figures 6 and 7)",
        rates.assign(paper_feasible_rate=pd.Series(_PAPER_RATES)).reset_index(),
        {
            "method": ("Technique", ""),
            "paper_feasible_rate": ("Paper feasible", ".0%"),
            "feasible_rate": ("Feasible", ".0%"),
            "runs": ("Runs", ""),
            "first_feasible_generation": ("First feasible", ",.0f"),
            "mean_gap": ("Mean gap", ".2%"),
        },
        "First feasible is the mean generation. Infeasible runs count only as failures.",
    )


def _ensemble_table(summary: pd.DataFrame, reference: pd.DataFrame) -> Table:
    measures = ["best", "mean", "worst"]
    papers = [f"paper_{measure}" for measure in measures]
    paper = pd.DataFrame.from_dict(_PAPER_ENSEMBLE, orient="index", columns=papers)
    ours = summary.loc[summary["method"] == "echt", ["case", *measures]]
    frame = ours.join(paper, on="case").merge(reference)
    energies = [*papers, *measures, "hybrid", "bound"]
    shown = {key: (key.replace("_", " ").capitalize(), ",.0f") for key in energies}
    return Table(
        "ensemble", "The ensemble's energy, GWh (Table 3)", frame, {"case": ("Case", "")} | shown
    )


def _techniques_table(summary: pd.DataFrame, brief: bool) -> Table:
    shown = {
        "case": ("Case", ""),
        "method": ("Technique", ""),
        "feasible_rate": ("Feasible", ".0%"),
        "best": ("Best", ",.1f"),
        "mean": ("Mean", ",.1f"),
        "worst": ("Worst", ",.1f"),
        "first_feasible_generation": ("First feasible", ",.0f"),
    }
    return Table("techniques", "Each technique, GWh (Figures 5 to 7)", summary, shown, brief=brief)


def _charts(found: dict[str, pd.DataFrame]) -> list[Chart]:
    feasible = found["runs"][found["runs"]["feasible"]]
    levels = found["schedules"].assign(schedule=lambda rows: rows["case"] + " " + rows["method"])
    drawn = found["random"].groupby("case").head(_CANDIDATES_DRAWN)
    by_technique: dict[str, Any] = {"x": "case", "by": "method", "labels": _LABELS}
    return [
        Chart(
            "Feasible rates (Figure 6)", "bar", found["summary"], y="feasible_rate", **by_technique
        ),
        Chart(
            "The first feasible generation (Figure 7)",
            "box",
            feasible,
            y="first_feasible_generation",
            **by_technique,
        ),
        Chart(
            "Levels (Figures 8 and 9)",
            "line",
            levels,
            "step",
            "level_end_m",
            by="schedule",
            panels="reservoir",
            labels=_LABELS,
        ),
        Chart(
            "Energy and violation of random candidates (Figure 12)",
            "scatter",
            drawn,
            "violation",
            "objective",
            panels="case",
            labels=_LABELS,
        ),
    ]
