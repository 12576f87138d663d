"""Translates a compiled problem into the tables that the kernel runs on."""

import numpy as np
from scipy import sparse

from reservoir_model.cext.kernel import program as tables
from reservoir_model.cext.kernel.program import NONE, Kind, Need, Program, Records
from reservoir_model.formulation.declaration import QUANTITIES, Settle
from reservoir_model.formulation.links import Exp, Log, Piecewise, Power, Product, Settlement, Sum
from reservoir_model.formulation.problem import TOLERANCE, Problem
from reservoir_model.system.arrays import Floats, Ints
from reservoir_model.system.curves import Curve
from reservoir_model.system.horizon import HM3_PER_M3S_HOUR

from .ramps import find_ramp
from .soft_limit_elimination import eliminate_soft_limits
from .turbine_rule import TurbineRule

# The kernel is stricter than the final replay, so that round-off cannot turn its verdict.
KERNEL_STRICTNESS = 0.5
# For a pool with no levels: an unlimited ramp on level must leave its storage unlimited.
_ANY = Curve(np.zeros(1), np.zeros(1), 1e6, 1e6)


def assemble(
    problem: Problem,
    rule: TurbineRule,
    storage_genes: Ints,
    turbine_genes: Ints,
    reported: Ints | None = None,
) -> Program:
    """The genes are given by reservoir and step. The `reported` columns get the first slots."""
    reported = np.zeros(0, np.intp) if reported is None else reported
    return _Assembler(problem, rule, reported).run(storage_genes, turbine_genes)


def records(dtype: np.dtype, count: int, **fields: object) -> Records:
    table = np.zeros(count, dtype)
    for name, values in fields.items():
        table[name] = values
    return table


def _needs(steps: Records, watches: Records) -> Ints:
    whole_plant = (steps["spill_min"] != 0) | (steps["power_curve"] != NONE)
    whole_plant |= (steps["power_max"] < 0) | (steps["zones"] > 0)
    watched = np.repeat(np.arange(len(steps)), steps["watches"])
    whole_plant[watched[watches["quantity"] >= QUANTITIES.index("turbine_flow")]] = True
    power_kept = (steps["power_slot"] != NONE) | (steps["power_min"] > 0) | (steps["power_max"] < 0)
    return np.asarray(
        Need.WHOLE_PLANT * whole_plant
        + Need.POWER_KEPT * power_kept
        + Need.WATCHES * (steps["watches"] > 0)
    )


class _CurveTables:
    def __init__(self) -> None:
        self._numbers: dict[Curve, int] = {}
        self.curves: list[tuple[float, ...]] = []
        self.pieces: list[tuple[float, ...]] = []
        self.buckets: list[int] = []

    def number(self, curve: Curve | None) -> int:
        if curve is None:
            return NONE
        if curve not in self._numbers:
            self._numbers[curve] = len(self.curves)
            self._add(curve)
        return self._numbers[curve]

    def _add(self, curve: Curve) -> None:
        knots, changes = curve.kinks
        anchors = np.append(knots, curve.x[-1])
        slopes = np.append(curve.slope(knots), curve.slope_above)
        intercepts = curve(anchors) - slopes * anchors
        count = 2 * len(knots) + 1
        origin, width = curve.x[0], (curve.x[-1] - curve.x[0]) / count or 1.0
        places = len(self.pieces), len(knots), len(self.buckets), count
        self.curves.append((intercepts[0] - changes @ knots, slopes[0], origin, 1 / width, *places))
        ends = np.append(knots, np.inf)
        self.pieces += zip(ends, np.append(changes, 0.0), intercepts, slopes, strict=True)
        self.buckets += [0, *np.searchsorted(knots, origin + width * np.arange(1, count))]


class _Assembler:
    def __init__(self, problem: Problem, rule: TurbineRule, reported: Ints) -> None:
        self._problem, self._rule, self._layout = problem, rule, problem.layout
        self._curves = _CurveTables()
        self._terms: list[Records] = [np.zeros(0, tables.TERM)]
        self._term_count = 0
        self._gains = problem.gains.copy()
        self._gains[problem.index("power")] = 0.0
        self._reduced = reduced = eliminate_soft_limits(problem, reported, rule.zones)
        self._gains[reduced.dropped] = 0.0

        kept = np.zeros(problem.columns, dtype=bool)
        kept[problem.physical_columns :] = True
        kept[reduced.dropped] = False
        kept[reduced.rows.matrix.indices] = True
        kept[self._gains != 0] = True
        for link in reduced.links:
            if isinstance(link, Settlement):
                kept[link.matrix.indices] = True
            else:
                for _, inputs in link.edges():
                    kept[inputs] = True
        kept[reported] = False
        self._slot = np.where(kept, len(reported) + np.cumsum(kept) - 1, NONE)
        self._slot[reported] = np.arange(len(reported))

    def run(self, storage_genes: Ints, turbine_genes: Ints) -> Program:
        problem, tolerance = self._problem, KERNEL_STRICTNESS * TOLERANCE
        pools, charts, channels = self._pools()
        steps = self._steps(storage_genes, turbine_genes)
        shares, watches = self._shares(steps), self._watches(steps)
        zones, ramps = self._zones(steps), self._ramps(pools, steps)
        steps["needs"] = _needs(steps, watches)
        operations, rows = self._operations(), self._rows()
        valued = np.flatnonzero(self._gains)
        return Program(
            genes=int(max(storage_genes.max(), turbine_genes.max())) + 1,
            slots=int(self._slot.max()) + 1,
            channels=channels,
            tolerance=tolerance,
            objective_constant=problem.constant,
            reverse_flow_below=-tolerance if problem.charges_negative_outflow else -np.inf,
            curves=np.array(self._curves.curves, tables.CURVE),
            pieces=np.array(self._curves.pieces, tables.PIECE),
            buckets=np.array(self._curves.buckets, np.int32),
            charts=np.array(charts, float),
            pools=pools,
            steps=steps,
            zones=zones,
            ramps=ramps,
            shares=shares,
            watches=watches,
            terms=np.concatenate(self._terms, dtype=tables.TERM),
            operations=operations,
            rows=rows,
            objective=records(
                tables.TERM, len(valued), weight=self._gains[valued], index=self._slot[valued]
            ),
        )

    def _pools(self) -> tuple[Records, list[float], int]:
        layout, number = self._layout, self._curves.number
        pools = np.zeros(len(layout.order), tables.POOL)
        charts: list[float] = []
        inlets: dict[str | None, int] = {None: NONE}
        channels = 0
        for pool, r in zip(pools, layout.order, strict=True):
            site = layout.sites[r]
            plant, chart = site.reservoir, site.reservoir.efficiency
            if plant.downstream not in inlets and site.name in inlets and not plant.travel_hours:
                # Each release takes the place of the arrival that it came from.
                inlets[plant.downstream] = inlets[site.name]
            if plant.downstream not in inlets:
                # Channels are reused, so their number follows the river's branching, not its size.
                inlets[plant.downstream] = min(set(range(channels + 1)) - set(inlets.values()))
                channels = max(channels, inlets[plant.downstream] + 1)
            fields = {
                "mw_per_flow_head": site.mw_per_flow_head,
                "head_loss": plant.head_loss,
                "head_loss_coefficient": plant.head_loss_coefficient,
                "best_efficiency": chart.values.max() if chart else 1.0,
                "first_step": r * layout.horizon.total_steps,
                "level_curve": number(site.level_curve),
                "tailwater_curve": number(plant.tailwater),
                "area_curve": number(plant.level_area),
                "seepage_curve": number(
                    plant.seepage if isinstance(plant.seepage, Curve) else None
                ),
                "chart": len(charts) if chart else NONE,
                "chart_flows": len(chart.flow) if chart else 0,
                "chart_heads": len(chart.head) if chart else 0,
                "backwater_pool": NONE,
                "outlet": inlets[plant.downstream],
                "inlet": inlets.pop(site.name, NONE),
                "delayed": plant.travel_hours > 0,
            }
            if plant.backwater:
                fields["backwater_pool"] = layout.order.index(layout.index[str(plant.downstream)])
            for name, value in fields.items():
                pool[name] = value
            if chart:
                charts += [*chart.flow, *chart.head, *chart.values.ravel()]
        return pools, charts, channels

    def _steps(self, storage_genes: Ints, turbine_genes: Ints) -> Records:
        problem, sites = self._problem, self._layout.sites
        lower, upper = (
            dict(
                zip(
                    QUANTITIES,
                    side[: problem.physical_columns].reshape(len(QUANTITIES), -1),
                    strict=True,
                )
            )
            for side in problem.box
        )
        power_curve = np.full(problem.shape, NONE)
        for at, curve in self._rule.power_curves.items():
            power_curve[at] = self._curves.number(curve)
        lowest = zip(sites, lower["storage"].reshape(problem.shape), strict=True)
        return records(
            tables.STEP,
            problem.inflow.size,
            inflow=problem.net_inflow.ravel(),
            flow_per_storage=np.tile(
                1 / (self._layout.horizon.hours * HM3_PER_M3S_HOUR), len(sites)
            ),
            storage_min=lower["storage"],
            storage_max=upper["storage"],
            outflow_min=lower["outflow"],
            outflow_max=upper["outflow"],
            spill_min=lower["spill"],
            turbine_max=upper["turbine_flow"],
            power_min=lower["power"],
            power_max=upper["power"],
            power_gain=problem.gains[problem.index("power")].ravel(),
            fixed_level=np.ravel([site.level_curve(storage) for site, storage in lowest]),
            evaporation=np.ravel([site.evaporation for site in sites]),
            opens=np.ravel([site.opens for site in sites]),
            initial_storage=np.ravel([site.initial_storage for site in sites]),
            soft_floor=self._reduced.soft_floor.ravel(),
            shortfall_gain=self._reduced.shortfall_gain.ravel(),
            storage_gene=storage_genes.ravel(),
            turbine_gene=turbine_genes.ravel(),
            power_slot=self._slot[self._reduced.power_column].ravel(),
            adds_power=(self._reduced.power_column != problem.index("power")).ravel(),
            power_curve=power_curve.ravel(),
            may_pass_peak=self._rule.may_pass_peak.ravel(),
        )

    def _zones(self, steps: Records) -> Records:
        zones = self._rule.zones
        steps["zones"] = np.bincount(zones.place, minlength=len(steps))
        steps["first_zone"] = np.cumsum(steps["zones"]) - steps["zones"]
        return records(tables.ZONE, len(zones), low=zones.low, high=zones.high)

    def _ramps(self, pools: Records, steps: Records) -> Records:
        """Only pools with a ramp or a zone get any, since their repair is much slower."""
        problem, limits = self._problem, {}
        for quantity in ("level", "outflow", "power"):
            limits[f"{quantity}_fall"], limits[f"{quantity}_rise"], _ = find_ramp(problem, quantity)
        for r, site in enumerate(self._layout.sites):
            if not site.reservoir.level_storage:
                limits["level_fall"][r] = limits["level_rise"][r] = np.inf
        steered = np.any([np.isfinite(limit).any(axis=1) for limit in limits.values()], axis=0)
        steered |= steps["zones"].reshape(problem.shape).any(axis=1)
        steered &= problem.decodes_zones_and_ramps
        first = (np.cumsum(steered) - 1) * problem.shape[1]
        pools["first_ramp"] = np.where(steered, first, NONE)[self._layout.order]
        for pool, r in zip(pools, self._layout.order, strict=True):
            if steered[r]:
                site = self._layout.sites[r]
                inverse = site.level_curve.inverse() if site.reservoir.level_storage else _ANY
                pool["storage_curve"] = self._curves.number(inverse)
        fields = {name: limit[steered].ravel() for name, limit in limits.items()}
        return records(tables.RAMP, int(steered.sum()) * problem.shape[1], **fields)

    def _shares(self, steps: Records) -> Records:
        by_release = sparse.csr_array(
            sparse.vstack([site.route.shares.T for site in self._layout.sites])
        )
        steps["first_share"], steps["shares"] = by_release.indptr[:-1], np.diff(by_release.indptr)
        return records(
            tables.TERM, by_release.nnz, weight=by_release.data, index=by_release.indices
        )

    def _watches(self, steps: Records) -> Records:
        """Keep what the rows need, and check the bounds that the main loop does not."""
        problem, (lower, upper) = self._problem, self._problem.box
        level, flow, spill, head = map(problem.index, ("level", "turbine_flow", "spill", "head"))
        checked = np.zeros(problem.physical_columns, dtype=bool)
        for columns in (level, head):
            checked[columns] = np.isfinite(lower[columns]) | np.isfinite(upper[columns])
        checked[flow] = (lower[flow] > 0) | (upper[flow] < 0)
        checked[spill] = (lower[spill] > 0) | np.isfinite(upper[spill])
        kept = np.flatnonzero(self._slot[: problem.index("power").min()] != NONE)
        columns = np.concatenate([kept, np.flatnonzero(checked)])
        quantity, step = np.divmod(columns, len(steps))
        watches = records(
            tables.WATCH,
            len(columns),
            lower=lower[columns],
            upper=upper[columns],
            quantity=quantity,
        )
        watches["slot"] = np.where(np.arange(len(columns)) < len(kept), self._slot[columns], NONE)
        steps["watches_flow"][step[np.isin(columns, [flow, spill])]] = True
        steps["watches"] = np.bincount(step, minlength=len(steps))
        steps["first_watch"] = np.cumsum(steps["watches"]) - steps["watches"]
        return watches[np.argsort(step, kind="stable")]

    def _operations(self) -> Records:
        parts = [np.zeros(0, tables.OPERATION)]
        slot = self._slot
        for link in self._reduced.links:
            if isinstance(link, Settlement):
                parts += self._settling(link)
            elif isinstance(link, Sum):
                parts.append(self._sums(Kind.SUM, link.out, link.constant, link.matrix))
            elif isinstance(link, Product):
                parts.append(self._apply(Kind.PRODUCT, link.out, link.left, right=slot[link.right]))
            elif isinstance(link, Piecewise):
                curve = self._curves.number(link.curve)
                parts.append(self._apply(Kind.CURVE, link.out, link.argument, right=curve))
            elif isinstance(link, Power):
                parts.append(
                    self._apply(Kind.POWER, link.out, link.argument, constant=link.exponent)
                )
            elif isinstance(link, Exp | Log):
                kind = Kind.EXP if isinstance(link, Exp) else Kind.LOG
                parts.append(self._apply(kind, link.out, link.argument))
            else:
                raise TypeError(f"the kernel has no operation for {type(link).__name__}")
        return np.concatenate(parts, dtype=tables.OPERATION)

    def _settling(self, link: Settlement) -> list[Records]:
        lower, upper = (side[link.out] for side in self._problem.box)

        def bounded(kind: Kind, limit: Floats, needed: np.ndarray) -> Records:
            return self._sums(kind, link.out[needed], limit[needed])

        every = np.ones(len(link.out), dtype=bool)
        kinds = {Settle.LEAST: Kind.AT_LEAST, Settle.GREATEST: Kind.AT_MOST}
        own = self._sums(
            kinds.get(link.settle, Kind.SWITCH), link.owner, link.constant, link.matrix
        )
        if link.settle is Settle.LEAST:
            return [
                bounded(Kind.SUM, lower, every),
                own,
                bounded(Kind.AT_MOST, upper, upper < np.inf),
            ]
        if link.settle is Settle.GREATEST:
            return [bounded(Kind.SUM, upper, every), own, bounded(Kind.AT_LEAST, lower, every)]
        return [
            own,
            bounded(Kind.AT_LEAST, lower, lower > 0),
            bounded(Kind.AT_MOST, upper, upper < 1),
        ]

    def _apply(self, kind: Kind, out: Ints, left: Ints, **fields: object) -> Records:
        return records(
            tables.OPERATION,
            len(out),
            kind=kind,
            out=self._slot[out],
            left=self._slot[left],
            **fields,
        )

    def _sums(
        self, kind: Kind, out: Ints, constant: Floats, matrix: sparse.csr_array | None = None
    ) -> Records:
        terms = {} if matrix is None else self._add_terms(matrix)
        return self._apply(kind, out, out, constant=constant, **terms)

    def _rows(self) -> Records:
        rows = self._reduced.rows
        slack = KERNEL_STRICTNESS * rows.round_off
        return records(
            tables.ROW,
            len(rows),
            lower=rows.lower - slack,
            upper=rows.upper + slack,
            **self._add_terms(rows.matrix),
        )

    def _add_terms(self, matrix: sparse.csr_array) -> dict[str, Ints]:
        first = self._term_count
        self._terms.append(
            records(tables.TERM, matrix.nnz, weight=matrix.data, index=self._slot[matrix.indices])
        )
        self._term_count += matrix.nnz
        return {"first_term": first + matrix.indptr[:-1], "terms": np.diff(matrix.indptr)}
