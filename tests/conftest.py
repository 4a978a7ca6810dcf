import os
from pathlib import Path
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings

from tests.support.servers import serving
from tiledthresh.read.tiff.pixels import TiffRaster
from tiledthresh.storage import remote
from tiledthresh.write import pyramid

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("brief", settings.get_profile("quick"), max_examples=10)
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


@pytest.fixture
def http(tmp_path, monkeypatch):
    """A server for `tmp_path`. Retries do not wait."""
    monkeypatch.setattr(remote, "RETRY_DELAYS", (0,) * len(remote.RETRY_DELAYS))
    with serving(tmp_path) as server:
        yield server


@pytest.fixture(scope="session")
def s3_service():
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        for name, value in {
            "ACCESS_KEY_ID": "test",
            "SECRET_ACCESS_KEY": "test",
            "DEFAULT_REGION": "us-east-1",
        }.items():
            patch.setenv(f"AWS_{name}", value)
        yield s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)
    server.stop()


@pytest.fixture
def s3(s3_service):
    """A file system, and the name of a new bucket."""
    s3_service.mkdir(bucket := f"bucket-{uuid4().hex}")
    return s3_service, bucket


@pytest.fixture
def decoded(monkeypatch):
    """The index of each tile or strip as it is decoded."""
    calls, decode = [], TiffRaster._decode
    monkeypatch.setattr(
        TiffRaster,
        "_decode",
        lambda self, layout, segment, *rest: calls.append(segment.number) or decode(self, layout, segment, *rest),
    )
    return calls
