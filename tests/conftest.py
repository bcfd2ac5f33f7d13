import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("CROSSINGS_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real reference data, which the repository may not redistribute."""
    if not DATA.is_dir():
        pytest.skip("reference data is absent; set CROSSINGS_DATA to its folder")
    return DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where everything is installed, as in CI, a skip would hide a test."""
    report = yield
    if report.skipped and os.environ.get("CROSSINGS_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipped, but must run: {report.longrepr}"
    return report


@pytest.fixture
def command_line(capsys):
    """Run `crossings` in this process; return its exit status, stdout and stderr."""
    from crossings.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
