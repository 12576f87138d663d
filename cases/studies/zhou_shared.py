"""What the two studies of Zhou et al. have in common."""

import reservoir_model as rm

PRICE_USD_PER_MWH, CO2_KG_PER_KWH = 45.3, 0.785


def baseline_note(name: str, baseline: rm.Check) -> str:
    """For a policy that breaks limits, whose figures could pass for a feasible schedule's."""
    missed = ", ".join(sorted({violation.constraint for violation in baseline.violations}))
    return f"{name} misses {missed}. It is a baseline, not a feasible schedule."
