"""Goupitan, after Liu et al. (2021). The case file says where each figure comes from."""

from pathlib import Path

from reservoir_model.files.case_file import read_case
from reservoir_model.system.cascade import Cascade


def goupitan() -> Cascade:
    return read_case(Path(__file__).with_suffix(".toml"))
