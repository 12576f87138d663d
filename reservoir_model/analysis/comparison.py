"""The tables that `compare` returns, for one case or for several."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from reservoir_model.base.arrays import Floats
from reservoir_model.compiler.compiler import Compiled
from reservoir_model.files.results import Record
from reservoir_model.files.variable_tables import Variables, labelled_table, levels_of
from reservoir_model.report.latex import table_of_cases, table_of_methods
from reservoir_model.report.reportable import Reportable
from reservoir_model.solvers.bounds.proof import Bound
from reservoir_model.solvers.evaluation.schedule import schedule_table
from reservoir_model.solvers.evaluation.variables import VariableReader
from reservoir_model.solvers.results.records import proof_summary

from .statistics import complete_blocks, friedman_and_holm, places_of

TABLES = ("summary", "runs", "tests", "history", "schedules")


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Reportable):
    """The results of `compare`, as tidy tables.

    Attributes:
        summary: A row for each method, with its feasible rate, its best, mean and worst
            objective, its gaps and its time.
        runs: A row for each run.
        tests: A Mann-Whitney test for each pair of methods, with Holm's correction.
        history: A row for each improvement in each run, for convergence plots.
        schedules: The best feasible schedule of each method that found one.
        variables: By method, the other variables of that schedule, as in a `Result`.
        bound: The proven bound in the objective's unit, or None.
        proof: The `Bound` that it comes from.
        relaxation: The name of the relaxation that was asked for.
        evaluations: The budget of each run, or None if the methods' own iterations set it.
        case: The cascade's name.
        input_hash: A fingerprint of the model.
        interrupted: Whether Ctrl-C or SIGTERM cut the comparison short.
        notes: Remarks on the input and the runs.
        sense: "maximize" or "minimize", for the objective of the runs. None with several cases.
        fronts: With `objectives`, a row for each point of each run's front. Otherwise None.
        reference: With `objectives`, the point from which all hypervolumes are measured.
        cases: With several cases, the `Comparison` of each by its name. The tables above then
            begin with the column `case`, and the bounds and variables are those in here.

    Example:
        >>> model = rm.build_model(rm.load("goupitan"))
        >>> comparison = rm.compare(model, ["ga", "de"], runs=2, evaluations=500, workers=1)
        >>> len(comparison.runs)
        4
    """

    summary: pd.DataFrame
    runs: pd.DataFrame = field(repr=False)
    tests: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(repr=False)
    schedules: pd.DataFrame = field(repr=False)
    variables: dict[str, Variables] = field(repr=False)
    bound: float | None
    proof: Bound | None = field(repr=False)
    relaxation: str
    evaluations: int | None
    case: str
    input_hash: str = field(repr=False)
    interrupted: bool = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    sense: str | None = field(repr=False)
    fronts: pd.DataFrame | None = field(default=None, repr=False)
    reference: dict[str, float] | None = field(default=None, repr=False)
    cases: dict[str, "Comparison"] = field(default_factory=dict, repr=False)
    _river: list[dict[str, Any]] = field(repr=False)

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """A row for each method, from the best `mean_rank` down, with tests of the ranks.

        The methods are ranked on each case: by their share of feasible runs, and then by their mean
        objective. With one case, they are ranked on each seed instead. `p_friedman` is from
        Friedman's test that all methods are alike, whose statistic is `chi2_friedman`. `z`,
        `p_value` and `p_holm` test each against the best. A difference is `significant` if both
        Friedman's and Holm's p-values are under 5%.
        """
        return friedman_and_holm(self._places)

    @property
    def _places(self) -> pd.DataFrame:
        """Each method's rank, with a row for each case or, if there is one case, for each seed."""
        if self.cases:
            places = {name: places_of(c.runs, sign_of(c.sense)) for name, c in self.cases.items()}
        else:
            seeds = self.runs.groupby("seed")
            places = {str(seed): places_of(runs, sign_of(self.sense)) for seed, runs in seeds}
        return complete_blocks(pd.DataFrame(places).T)

    def to_latex(self) -> str:
        """Return the results as a LaTeX table, which needs the package booktabs.

        With one case it has a row for each method. With several it has a row for each case, with
        each method's mean and standard deviation, and then the ranks and their tests.

        Example:
            >>> model = rm.build_model(rm.load("goupitan"))
            >>> comparison = rm.compare(model, ["ga", "de"], runs=2, evaluations=500, workers=1)
            >>> print(comparison.to_latex().splitlines()[1])
            \\toprule
        """
        if not self.cases:
            return table_of_methods(self.summary, self.ranks, self.bound)
        bounds = {name: case.bound for name, case in self.cases.items()}
        return table_of_cases(self.summary, self._places, self.ranks, bounds)

    def _record(self) -> Record:
        keys = "case bound relaxation evaluations interrupted notes input_hash sense reference"
        summary = {key: getattr(self, key) for key in keys.split()} | proof_summary(self.proof)
        summary |= {"river": self._river, "variables": levels_of(*self.variables.values())}
        tables = {f"comparison_{name}": getattr(self, name) for name in TABLES}
        tables["comparison_variables"] = labelled_table("method", self.variables)
        if self.fronts is not None:
            tables["comparison_fronts"] = self.fronts
        if self.cases:
            records = {name: case._record() for name, case in self.cases.items()}
            summary["cases"] = [{"name": name, **r.summary} for name, r in records.items()]
            variables = {name: r.tables["comparison_variables"] for name, r in records.items()}
            tables["comparison_variables"] = _by_case(variables)
            tables["comparison_ranks"] = self.ranks
            places = self._places.stack().reset_index()
            tables["comparison_case_ranks"] = places.set_axis(["case", "method", "rank"], axis=1)
        return Record("comparison", summary, tables)


def joined(cases: Mapping[str, Comparison], *, interrupted: bool) -> Comparison:
    """Return one comparison that holds those of several cases."""
    budgets = {case.evaluations for case in cases.values()}
    tables: dict[str, Any] = {
        table: _by_case({name: getattr(case, table) for name, case in cases.items()})
        for table in (*TABLES, "fronts")
    }
    return Comparison(
        **tables,
        variables={},
        bound=None,
        proof=None,
        relaxation=next(iter(cases.values())).relaxation,
        evaluations=budgets.pop() if len(budgets) == 1 else None,
        case=", ".join(cases),
        input_hash="",
        interrupted=interrupted,
        notes=tuple(f"{name}: {note}" for name, case in cases.items() for note in case.notes),
        sense=None,
        cases=dict(cases),
        _river=[],
    )


def sign_of(sense: str | None) -> int:
    """Return 1 if more is better, and -1 if less is."""
    return -1 if sense == "minimize" else 1


def labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """Return the table with a first column for each label."""
    return table.assign(**labels)[[*labels, *table.columns]]


def tables_of_best(
    compiled: Compiled, best: Mapping[str, Floats]
) -> tuple[pd.DataFrame, dict[str, Variables]]:
    """Return a comparison's `schedules` and `variables`, from the columns of each method's best."""
    read_variables = VariableReader(compiled)
    schedules = []
    variables: dict[str, Variables] = {}
    for method, values in best.items():
        schedules.append(labelled(schedule_table(compiled.problem, values), method=method))
        if tables := read_variables(values):
            variables[method] = tables
    return pd.concat(schedules or [pd.DataFrame(columns=["method"])], ignore_index=True), variables


def _by_case(tables: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame | None:
    """Return the tables of the cases one after another, or None if no case has one."""
    parts = [labelled(table, case=name) for name, table in tables.items() if table is not None]
    # An empty table has no types, and would take away those of the others.
    filled = [part for part in parts if len(part)] or parts[:1]
    return pd.concat(filled, ignore_index=True) if filled else None
