"""The trial of invariants: what must hold for any model, checked on random ones.

It uses the public interface. `draws.py` makes the models, and each
other module has the invariants of one topic. An invariant is a function of a `Case` that yields a
sentence for each fault. A new feature joins the trial by a rule in `draws.py`.
"""

import traceback
import warnings
from functools import cache, partial

import reservoir_model as rm

from . import (
    comparisons,
    conflicts,
    datums,
    edits,
    hedging,
    large_cases,
    policies,
    proofs,
    respellings,
    restatements,
    rolling,
    searches,
    slopes,
    verbs,
)
from .draws import Case

# Every model meets the first of these, and takes its turn with two of the others.
INVARIANTS = (
    proofs.accepted_schedules_beat_no_bound,
    proofs.nearly_met_limits_refute_no_proof,
    conflicts.conflicts_are_not_overstated,
    restatements.restating_changes_nothing,
    policies.policies_do_not_see_the_future,
    policies.policies_beat_no_bound,
    policies.end_values_leave_plans_proven,
    searches.searches_move_every_kind_of_gene,
    slopes.slopes_agree_with_solving_again,
    verbs.fronts_beat_no_outer_front,
    verbs.other_verbs_agree_with_check,
    large_cases.large_cases_get_true_proofs_too,
    edits.no_edit_is_missed,
    respellings.respelling_changes_no_bound,
)
# A model meets at most one of these, and each is met by one model in so many.
_ONE_IN = 11
OCCASIONAL = (
    rolling.rolling_on_continues_a_longer_plan,
    slopes.duals_agree_with_solving_again,
    hedging.hedging_follows_its_curve,
    datums.the_datum_of_storage_changes_nothing,
    comparisons.evaluators_score_each_objective_as_pyomo_does,
    comparisons.pymoo_finds_what_check_accepts,
    comparisons.comparisons_of_cases_agree_with_single_runs,
    comparisons.comparisons_of_fronts_measure_their_points,
)


def invariants_of(seed):
    others = INVARIANTS[1:]
    first = seed % len(others)
    second = (first + 1 + seed // len(others) % (len(others) - 1)) % len(others)
    turn = seed % _ONE_IN
    return INVARIANTS[0], others[first], others[second], *OCCASIONAL[turn : turn + 1]


def faults_in(seed, invariants=None):
    """Return a line for each fault in the model of this seed. Any exception is a fault."""
    faults = []
    # Drawing is put off and done once, so that a refusal of the case is a fault like any other.
    case = cache(partial(Case.draw, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rm.InputWarning)
        for invariant in invariants or invariants_of(seed):
            try:
                found = list(invariant(case()))
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                found = [f"{error!r} in {place.name}, line {place.lineno}"]
            faults += [f"{invariant.__name__}: {fault}" for fault in found]
    return faults
