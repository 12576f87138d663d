import json
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from reservoir_model import cli

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the reference cases and the referee in ../shared")
    return SHARED


@pytest.fixture
def referee(shared, tmp_path):
    """Judges a result with code that shares nothing with the library."""

    def judge(case, result):
        result.save(tmp_path / "judged", overwrite=True)
        command = [sys.executable, shared / "referee.py", case, tmp_path / "judged/schedule.csv"]
        return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)

    return judge


@pytest.fixture
def command(capsys):
    """Runs `reservoir ...` and gives its exit status, output and error output."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            cli.run([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run
