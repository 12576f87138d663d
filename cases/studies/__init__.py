"""One study for each paper.

A study is a module here with a `Sizes` dataclass, its instances `QUICK` and `FULL`, and a function
`run(sizes, progress)` that returns `Findings`. `FULL` has the paper's sizes.
"""

import time
from dataclasses import asdict
from importlib import import_module
from typing import Any

from reservoir_model.system.errors import unknown

from .findings import Findings, Progress, Report

STUDIES = ("liu2021", "hu2019", "xu2022", "zhou2020", "zhou2018")


def run_study(
    name: str, *, full: bool = False, sizes: Any = None, progress: Progress = lambda *_: None
) -> Report:
    """`sizes`, one of the study's own `Sizes`, takes the place of the quick or the full ones."""
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    module = import_module(f"{__name__}.{name}")
    sizes = sizes or (module.FULL if full else module.QUICK)
    started = time.perf_counter()
    findings: Findings = module.run(sizes, progress)
    return Report(name, findings, asdict(sizes), asdict(module.FULL), time.perf_counter() - started)
