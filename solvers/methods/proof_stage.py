"""The last stage of `solve`, `bound` and `compare`, which completes the proof and logs it."""

from reservoir_model.compiler.compiler import Compiled

from ..bounds.gap_target import GapTarget
from ..bounds.proof import Bound, conclude
from ..bounds.prover import DEFAULT_GAP, Prover
from ..runtime.context import Ending, RunContext, log_stage, time_or_interrupt


def complete_proof(
    run: RunContext, compiled: Compiled, prover: Prover, relaxation: str, target: GapTarget
) -> Bound:
    """Improve the bound as far as the relaxation goes, and hold it against the best schedule."""
    started = run.clock.seconds
    proof = conclude(compiled, prover, relaxation, target, run.deadline)

    if proof.finished:
        ending = Ending.DONE
    elif run.stopped_by_callback:
        ending = Ending.CALLBACK
    else:
        ending = time_or_interrupt()
    if proof.infeasible:
        achieved = ["no feasible schedule exists"]
    elif proof.value is None:
        achieved = ["no bound"]
    else:
        achieved = [f"bound {proof.value:,.10g}"]
        if target.objective is not None:
            gap = target.gap_of(prover.maximum)
            achieved.append(f"gap {gap:.4%}")
            if gap <= (max(target.gap, DEFAULT_GAP) if relaxation == "lp" else target.gap):
                ending = Ending.GAP_MET
    run.ending = ending
    log_stage("proof", run.clock.seconds - started, achieved, ending)
    return proof
