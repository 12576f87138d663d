"""The peer: the core physics in NumPy, vectorised over candidates and steps, working in place."""

import numpy as np

from reservoir_model import Cascade
from reservoir_model.system.arrays import Floats
from reservoir_model.system.curves import Curve
from reservoir_model.system.layout import Layout


class NumpyEvaluator:
    """Takes the same candidates as `Evaluator`, for a cascade that uses only the core keys."""

    def __init__(self, cascade: Cascade) -> None:
        self._layout = Layout.of(cascade)
        self._hours = cascade.horizon.hours
        self._flow_per_storage = 1 / (self._hours * 0.0036)
        free = [
            0 if site.reservoir.level is not None else len(self._hours) - len(site.final)
            for site in self._layout.sites
        ]
        self._first_gene = np.cumsum([0, *free])
        self._final = [
            site.level_curve.inverse()(site.final["final_level"][0]) if site.final else 0.0
            for site in self._layout.sites
        ]

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        layout = self._layout
        energy, violation = np.zeros(len(x)), np.zeros(len(x))
        arrivals: dict[str | None, Floats] = {}
        for r in layout.order:
            site, limits = layout.sites[r], layout.sites[r].limits
            outflow = layout.local_inflow[r] + arrivals.pop(site.name, np.zeros((len(x), 1)))
            head = _interpolate(site.tailwater, self._release(r, x, outflow))
            np.subtract(self._mean_level - site.reservoir.head_loss, head, out=head)
            head *= site.mw_per_flow_head
            power = np.clip(outflow, 0.0, limits.get("max_turbine_flow", np.inf))
            power *= np.maximum(head, 0.0, out=head)
            np.minimum(power, limits["capacity"], out=power)
            energy += power @ self._hours / 1000
            violation += _excess(limits.get("min_outflow", 0.0) - outflow)
            if "max_outflow" in limits:
                violation += _excess(outflow - limits["max_outflow"])
            if "min_power" in limits:
                violation += _excess(limits["min_power"] - power)
            if site.reservoir.travel_hours:
                outflow = outflow @ site.route.shares.T + site.route.in_transit
            below = site.reservoir.downstream
            arrivals[below] = arrivals[below] + outflow if below in arrivals else outflow
        return energy, violation

    def _release(self, r: int, x: Floats, flow: Floats) -> Floats:
        """Turn the inflow into the outflow, in place, and note the mean level."""
        site = self._layout.sites[r]
        self._mean_level: Floats | float = site.initial_level[0]
        if site.reservoir.level is None:
            genes = x[:, self._first_gene[r] : self._first_gene[r + 1]]
            storage = np.empty((len(x), len(self._hours) + 1))
            storage[:, 0], storage[:, -1] = site.initial_storage[0], self._final[r]
            storage[:, 1 : genes.shape[1] + 1] = genes
            flow -= np.diff(storage) * self._flow_per_storage
            level = _interpolate(site.level_curve, storage)
            self._mean_level = 0.5 * (level[:, 1:] + level[:, :-1])
        return flow


def _interpolate(curve: Curve, at: Floats) -> Floats:
    """One far point carries the last slope on, so that np.interp does it all in one pass."""
    far = 1e6
    x, y = np.append(curve.x, curve.x[-1] + far), np.append(curve.y, curve(curve.x[-1] + far))
    return np.interp(at, x, y)


def _excess(over: Floats) -> Floats:
    return np.asarray(np.maximum(over, 0.0, out=over).sum(axis=1))
