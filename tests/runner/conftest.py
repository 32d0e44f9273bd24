from pathlib import Path

import pytest

from sweepx import jobs


@pytest.fixture(autouse=True)
def search_job(monkeypatch):
    monkeypatch.setattr(
        jobs, "__path__", [*jobs.__path__, str(Path(__file__).parents[1] / "helpers" / "extra_jobs")]
    )


@pytest.fixture
def out(tmp_path):
    return tmp_path / "cube.zarr"
