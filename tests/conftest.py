import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tiledthresh.write import pyramid

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=600, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # no test may look for credentials on the network


@pytest.fixture(scope="session")
def data():
    """Public sample files, which are not part of the project."""
    folder = Path(os.environ.get("TILEDTHRESH_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no folder of sample files; set TILEDTHRESH_DATA")
    return folder


@pytest.fixture
def small_chunks(monkeypatch):
    """Output chunks of 16 pixels, so that small images have many blocks, panels and levels."""
    monkeypatch.setattr(pyramid, "CHUNK", 16)
