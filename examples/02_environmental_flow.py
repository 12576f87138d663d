# %% [markdown]
# # What an environmental flow costs
#
# Five plants on the Iguaçu River in Brazil lie above the Iguaçu Falls. Suppose that a new licence
# asked for a minimum flow below the last of them, Salto Caxias. **What is the most that the river
# can sustain, and how much energy would each level of the rule cost?**
#
# The plants and the flows of 2010 to 2014 are real, and come with the package. The rule is made up.

# %%
import pandas as pd
import pyomo.environ as pyo
from plotly.subplots import make_subplots

import reservoir_model as rm

cascade = rm.load("iguacu")
years = 5

# %% [markdown]
# ## The most that the river can sustain
#
# The model is an ordinary Pyomo model. We add one variable, the flow that is kept in every month,
# and maximise it in place of the energy. This case is smooth, so successive linear programming
# (`"slp"`) is enough.

# %%
model = rm.build_model(cascade)
model.kept = pyo.Var(bounds=(0, 2000))
model.keep = pyo.Constraint(model.steps, rule=lambda m, t: m.outflow["Salto Caxias", t] >= m.kept)
model.objective.deactivate()
model.firm_flow = pyo.Objective(expr=model.kept, sense=pyo.maximize)
sustained = rm.solve(model, "slp")

# %% [markdown]
# ## The rule
#
# A cascade never changes, so `replace_reservoir` gives a copy with the rule in it. The minimum
# could also differ by month, as in `min_outflow={"monthly": [...]}`.

# %%
without = rm.solve(rm.build_model(cascade), "slp")
results = {}
for flow in (900, 1150, 1300):
    with_rule = cascade.replace_reservoir("Salto Caxias", min_outflow=flow)
    results[flow] = rm.solve(rm.build_model(with_rule), "slp")

# %% [markdown]
# ## The answer
#
# The cost is a small difference between two large energies, so it matters how far each is from its
# optimum. Each optimum lies between the energy found and the proven bound, and that gives the least
# and the most that the true cost can be.

# %%
costs = pd.DataFrame(
    {
        "flow": flow,
        "cost": (without.objective - result.objective) / years,
        "least": (without.objective - result.bound) / years,
        "most": (without.bound - result.objective) / years,
    }
    for flow, result in results.items()
    if result.feasible
)

print(f"Through these five years the river can sustain {sustained.objective:,.0f} m³/s.")
print(f"Without the rule, the plants give {without.energy_gwh / years:,.0f} GWh a year.")
for flow, cost, least, most in costs.itertuples(index=False):
    print(
        f"A minimum of {flow:,} m³/s costs {cost:.0f} GWh a year, or "
        f"{cost * years / without.energy_gwh:.2%} (proven to be from {least:.0f} to {most:.0f})."
    )

# %% [markdown]
# ## The picture
#
# To keep the flow up in dry months, the reservoirs are drawn down further, and the plants lose
# head. The bars on the left show the proven range of each cost.

# %%
figure = make_subplots(
    cols=2,
    column_widths=[0.35, 0.65],
    subplot_titles=["The cost of the rule", "The flow below Salto Caxias"],
)
ranges = {"array": costs["most"] - costs["cost"], "arrayminus": costs["cost"] - costs["least"]}
figure.add_scatter(x=costs["flow"], y=costs["cost"], error_y=ranges, showlegend=False, row=1, col=1)
highest = costs["flow"].max()
for name, result in {"Without the rule": without, f"With {highest} m³/s": results[highest]}.items():
    last = result.schedule.query("reservoir == 'Salto Caxias'")
    figure.add_scatter(
        x=last["start"], y=last["outflow_m3s"], name=name, line_shape="hv", row=1, col=2
    )
figure.update_layout(
    xaxis_title="Minimum flow (m³/s)",
    yaxis_title="Energy lost (GWh a year)",
    yaxis2={"title": "Flow (m³/s)", "rangemode": "tozero"},
    legend={"orientation": "h", "x": 0.45},
    template="plotly_white",
)

# %%
figure.write_html("02_environmental_flow.html")
