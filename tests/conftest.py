"""Fixtures that the whole suite shares."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("TRUFAS_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TRUFAS_REAL_DATA names no folder of real light curves")
    return Path(folder)
