import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets beside the checkout."""
    folder = Path(os.environ.get("TTFILL_DATA", SHARED))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set TTFILL_DATA")
    return folder


@pytest.fixture(scope="session")
def mat(data):
    """The paper's file, whole or cut to the sources that its experiment uses."""
    return next(data.glob("imush/EV_135_syn6*.mat"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Turn skips into failures where everything is meant to be installed."""
    report = yield
    if report.skipped and os.environ.get("TTFILL_NO_SKIPS"):
        report.outcome = "failed"
    return report
