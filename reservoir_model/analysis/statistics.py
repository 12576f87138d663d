"""From a table of runs to a summary of each method, and to rank tests between them."""

from itertools import combinations

import numpy as np
import pandas as pd

from reservoir_model.system.arrays import Floats

SIGNIFICANCE = 0.05
# Objectives closer than this share of their size differ by round-off alone, and count as tied.
_TIE = 1e-9
SUMMARY_COLUMNS = (
    *("method", "runs", "feasible_rate", "best", "mean", "worst", "std", "best_gap", "mean_gap"),
    *("first_feasible_generation", "evaluations", "seconds"),
)


def summarise(runs: pd.DataFrame, sense: int) -> pd.DataFrame:
    """A row for each method. Only feasible runs count towards objectives and gaps."""
    rows = []
    for method, own in runs.groupby("method", sort=False):
        feasible = own[own["feasible"]]
        signed = sense * feasible["objective"]
        rows.append(
            {
                "method": method,
                "runs": len(own),
                "feasible_rate": len(feasible) / len(own),
                "best": sense * signed.max(),
                "mean": feasible["objective"].mean(),
                "worst": sense * signed.min(),
                "std": feasible["objective"].std(),
                "best_gap": feasible["gap"].min(),
                "mean_gap": feasible["gap"].mean(),
                "first_feasible_generation": feasible["first_feasible_generation"].mean(),
                "evaluations": own["evaluations"].mean(),
                "seconds": own["seconds"].mean(),
            }
        )
    return pd.DataFrame(rows)[list(SUMMARY_COLUMNS)]


def rank_tests(runs: pd.DataFrame, sense: int) -> pd.DataFrame:
    """Two-sided Mann-Whitney tests of every pair of methods, with Holm's correction."""
    from scipy.stats import mannwhitneyu  # half a second, so only where it is needed

    scores = pd.Series(_scores(runs, sense), runs.index).groupby(runs["method"], sort=False)
    rows = []
    for (method, first), (against, second) in combinations(scores, 2):
        wins, p_value = len(first) * len(second) / 2, 1.0
        if len({*first, *second}) > 1:
            wins, p_value = map(float, mannwhitneyu(first, second))
        rows.append((method, against, wins / (len(first) * len(second)), p_value))
    tests = pd.DataFrame(rows, columns=["method", "against", "chance_better", "p_value"])
    tests["p_holm"] = holm(tests["p_value"].to_numpy(float))
    tests["significant"] = tests["p_holm"] < SIGNIFICANCE
    return tests


def holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return corrected.clip(None, 1.0)


def _scores(runs: pd.DataFrame, sense: int) -> Floats:
    """Higher is better. Infeasible runs share the last place."""
    feasible = runs["feasible"].to_numpy(bool)
    objective = sense * runs["objective"].to_numpy(float)[feasible]
    order = np.argsort(objective)
    rises = np.diff(objective[order], prepend=-np.inf) > _TIE * np.abs(objective[order])
    scores = np.zeros(len(runs))
    scores[np.flatnonzero(feasible)[order]] = np.cumsum(rises)
    return scores
