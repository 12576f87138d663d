"""Case files: TOML, with series that may point to dated tables."""

import tomllib
from pathlib import Path
from typing import Any

from reservoir_model.system.cascade import Cascade
from reservoir_model.system.errors import InputError, located
from reservoir_model.system.values import parse_table

from .tables import Table, read_table
from .text import read_text

CASE_FORMAT = 1


def read_case(path: Path) -> Cascade:
    with located(str(path)):
        try:
            document = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from None
        version = document.get("format", CASE_FORMAT)
        if version != CASE_FORMAT or isinstance(version, bool):
            raise InputError(f"format: this version reads format {CASE_FORMAT}, not {version!r}")
        parse_table(
            document,
            required=["format", "horizon", "reservoir"],
            optional=["name", "group", "control_point", "objective"],
        )
        tables = _Tables(path.parent)
        document = {key: tables.fill(key, value) for key, value in document.items()}
        return Cascade(
            name=document.get("name", path.stem),
            horizon=document["horizon"],
            reservoirs=document["reservoir"],
            groups=document.get("group", ()),
            control_points=document.get("control_point", ()),
            objective=document.get("objective"),
        )


class _Tables:
    """Replaces each {file, column} by its series, reading every file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._read: dict[str, Table] = {}

    def fill(self, key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self.fill(key, entry) for entry in value]
        if not isinstance(value, dict):
            return value
        with located(f"{key} {value['name']!r}" if "name" in value else key):
            if not value.keys() & {"file", "column"}:
                return {inner: self.fill(inner, entry) for inner, entry in value.items()}
            for inner, entry in parse_table(value, ["file", "column"]).items():
                if not isinstance(entry, str):
                    raise InputError(f"{inner}: expected text, got {entry!r}")
            file = value["file"]
            with located(file):
                if file not in self._read:
                    self._read[file] = read_table(self._folder / file)
                return self._read[file].dated(value["column"], file)
