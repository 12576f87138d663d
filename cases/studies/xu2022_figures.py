"""The results that Xu et al. (2022) print, in GWh and hm³."""

import pandas as pd

from ..yalong import ENERGIES

MODES = ("single", "held", "joint")
PLANTS = ("Lianghekou", "Yangfanggou", "Jinxi", "Jindong", "Guandi", "Ertan", "Tongzilin")
# The paper counts in 10^8 kWh and 10^8 m³.
_UNIT = 100

# Table 2: energy and spill in each mode.
_TOTALS = {
    (2012, "isfs"): ((1197.23, 204.17), (1224.68, 136.20), (1231.21, 131.36)),
    (2012, "sfs"): ((1195.43, 206.38), (1218.62, 152.45), (1223.61, 142.84)),
    (2012, "pso"): ((1196.33, 235.18), (1222.12, 160.69), (1228.77, 158.92)),
    (2008, "isfs"): ((1059.93, 26.22), (1074.30, 0.85), (1081.00, 0.70)),
    (2008, "sfs"): ((1059.40, 33.63), (1065.08, 5.36), (1069.40, 4.91)),
    (2008, "pso"): ((1059.59, 35.85), (1072.76, 1.53), (1076.44, 0.87)),
    (2015, "isfs"): ((1000.75, 17.87), (1017.88, 0), (1023.74, 0)),
    (2015, "sfs"): ((999.13, 19.32), (1010.39, 2.84), (1013.80, 2.21)),
    (2015, "pso"): ((1000.21, 24.07), (1017.39, 0), (1020.19, 0)),
    (2013, "isfs"): ((937.61, 11.48), (946.57, 0), (951.38, 0)),
    (2013, "sfs"): ((937.52, 12.28), (942.66, 1.40), (944.76, 0.70)),
    (2013, "pso"): ((937.53, 13.51), (944.77, 0), (947.52, 0)),
    (2006, "isfs"): ((772.53, 0), (764.60, 0), (767.82, 0)),
    (2006, "sfs"): ((772.26, 0), (757.62, 0.95), (761.70, 0.34)),
    (2006, "pso"): ((772.10, 0), (761.26, 0), (764.35, 0)),
}
# Table 4: each plant's energy by ISFS. The case holds those of the joint mode.
_BY_PLANT: dict[tuple[int, str], tuple[float, ...]] = {
    (2012, "single"): (161.19, 86.75, 223.49, 322.36, 148.38, 217.97, 37.10),
    (2012, "held"): (155.88, 88.54, 232.40, 335.40, 146.51, 229.83, 36.12),
    (2008, "single"): (110.94, 72.45, 207.93, 290.93, 138.51, 205.02, 34.15),
    (2008, "held"): (107.47, 70.52, 209.13, 301.30, 136.01, 216.29, 33.58),
    (2015, "single"): (117.07, 71.12, 193.20, 278.04, 124.47, 185.78, 31.07),
    (2015, "held"): (113.53, 69.57, 199.78, 286.64, 121.74, 196.09, 30.53),
    (2013, "single"): (113.00, 72.29, 175.83, 251.86, 115.72, 180.33, 28.58),
    (2013, "held"): (110.09, 70.86, 182.74, 256.04, 112.44, 186.35, 28.04),
    (2006, "single"): (76.39, 52.16, 152.25, 217.01, 97.05, 152.77, 24.91),
    (2006, "held"): (73.03, 51.04, 150.18, 215.16, 95.21, 155.47, 24.50),
    **{(year, "joint"): energies for year, energies in ENERGIES.items()},
}


def paper_totals() -> pd.DataFrame:
    rows = [
        (year, mode, method, _UNIT * energy, _UNIT * spill)
        for (year, method), by_mode in _TOTALS.items()
        for mode, (energy, spill) in zip(MODES, by_mode, strict=True)
    ]
    columns = ["year", "mode", "method", "paper_energy_gwh", "paper_spill_hm3"]
    return pd.DataFrame(rows, columns=columns).round(2)


def paper_plants() -> pd.DataFrame:
    rows = [
        (year, mode, plant, _UNIT * energy)
        for (year, mode), energies in _BY_PLANT.items()
        for plant, energy in zip(PLANTS, energies, strict=True)
    ]
    return pd.DataFrame(rows, columns=["year", "mode", "reservoir", "paper_energy_gwh"]).round(2)
