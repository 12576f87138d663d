"""`export`: writes the exact model or a relaxation as a file for another solver."""

import time
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from reservoir_model.files.case_writer import write_files
from reservoir_model.formulation.compiler import compile_model
from reservoir_model.formulation.declaration import QUANTITIES, Model
from reservoir_model.formulation.lifting import lift
from reservoir_model.formulation.limits import update_zone_spans
from reservoir_model.system.errors import InputError, located, unknown

from .bounds.milp.refinement import refine
from .bounds.prover import Prover
from .bounds.subproblem import NONE
from .runtime.highs import LinearProgram
from .runtime.time_budget import TimeBudget

_FORMATS = {"exact": (".nl",), "lp": (".lp", ".mps"), "milp": (".lp", ".mps")}
_SECONDS_TO_REFINE = 10.0


def export(
    model: Model,
    path: str | PathLike[str],
    relaxation: str | None = None,
    *,
    time_limit: float | None = None,
    overwrite: bool = False,
) -> None:
    """Write the exact model as .nl, or the relaxation "lp" (the default) or "milp" as .lp or .mps.

    The MILP is refined for `time_limit` seconds, by default 10.
    """
    path, deadline = Path(path), TimeBudget(time_limit).deadline
    update_zone_spans(model)
    relaxation = relaxation or ("exact" if path.suffix == ".nl" else "lp")
    if relaxation not in _FORMATS:
        raise unknown("relaxation", relaxation, _FORMATS)
    with TemporaryDirectory() as folder:
        draft = Path(folder, f"model{path.suffix}")
        with located(str(path)):
            if path.suffix not in _FORMATS[relaxation]:
                raise InputError("the exact model goes to .nl, and a relaxation to .lp or .mps")
            if relaxation == "exact":
                _write_exact(model, draft)
            else:
                _write_relaxation(model, draft, relaxation, deadline)
        texts = {
            path.with_suffix(written.suffix).name: written.read_text(encoding="utf-8")
            for written in Path(folder).iterdir()
        }
    write_files(path.parent, texts, overwrite=overwrite)


def _write_exact(model: Model, path: Path) -> None:
    from pyomo.repn.plugins.nl_writer import NLWriter

    for function in model.component_objects(pyo.ExternalFunction):
        raise InputError(
            f"{function.name} is a call into Python, which no other solver can make. For long "
            "curves and hill charts, use build_model(cascade, portable=True)"
        )
    nl, rows, columns = (path.with_suffix(suffix) for suffix in (".nl", ".row", ".col"))
    try:
        with (
            nl.open("w", encoding="utf-8", newline="") as nl_file,
            rows.open("w", encoding="utf-8") as row_file,
            columns.open("w", encoding="utf-8") as column_file,
        ):
            files = nl_file, row_file, column_file
            NLWriter().write(model, *files, symbolic_solver_labels=True, linear_presolve=False)
    except InfeasibleConstraintException as error:
        raise InputError(str(error)) from None


def _write_relaxation(model: Model, path: Path, relaxation: str, deadline: float) -> None:
    problem = compile_model(model).problem
    prover = Prover(lift(problem), deadline)
    subproblem, duals = prover.relaxed.subproblem, prover.relaxed.duals
    if subproblem is None or duals is None or prover.maximum == -np.inf:
        raise InputError("the case is proven infeasible, so it has no relaxation to write")
    cuts = prover.trajectory_cuts
    with_cuts, binary = subproblem.with_cuts(cuts, np.full(len(cuts), NONE)), None
    program = LinearProgram(subproblem.gains, with_cuts.rows, subproblem.box)
    if relaxation == "milp":
        by = deadline if deadline < np.inf else time.perf_counter() + _SECONDS_TO_REFINE
        program, binary = refine(subproblem, duals, lambda _: False, by).last or (
            program,
            subproblem.binary,
        )
    names = [f"x{column}" for column in range(len(program.gains))]
    for column, (quantity, r, step) in enumerate(np.ndindex(len(QUANTITIES), *problem.shape)):
        names[column] = f"{QUANTITIES[quantity]}_{r}_{step}"
    written = LinearProgram(program.gains, program.rows, program.box, binary)
    written.write(path, names, problem.constant, problem.sense)
