import shutil
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import files, mask_of, picture, stored
from tiledthresh.engine.plan import MIB, PROCESS_BYTES, Demand, Resources, footprint, make_plan
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image


def declared(tmp_path, shape, chunks=(512, 512), dtype="u1"):
    """An image that costs nothing to store."""
    zarr.create_array(path := tmp_path / f"{shape}{dtype}.zarr", shape=shape, chunks=chunks, dtype=dtype)
    return path


@pytest.mark.parametrize("dtype", ["u1", "f8"])
def test_the_plan_follows_memory_and_not_the_images_size(dtype, tmp_path):
    demand, images = (
        Demand(reach=127, work=8, align=1024),
        [open_image(declared(tmp_path, (side, side), dtype=dtype), Reading()) for side in (10**5, 10**6)],
    )
    sizes = []
    for memory in (420 * MIB, 512 * MIB, 1024 * MIB, 8192 * MIB):
        small, large = (make_plan(image, demand, Resources(4, 1, memory)) for image in images)
        assert small == large
        sizes.append(footprint(large, images[1], demand, 1))
        assert sizes[-1] <= memory
    assert sizes == sorted(set(sizes))


@pytest.mark.parametrize("method", ["otsu", "bradley", "sauvola", "chow-kaneko", "kohler", "local-average", "halftone"])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_allocations_keep_to_the_budget(method, dtype, tmp_path):
    tifffile.imwrite(
        source := tmp_path / "image.tif",
        np.tile(picture((256, 256), dtype), (12, 12)),
        tile=(256, 256),
        extratags=[(42113, "s", 0, "70")],
    )
    params = {"cell": 2} if method == "halftone" else {}
    tt.run(np.ma.masked_equal(picture(dtype=dtype), 70), tmp_path / "warm.zarr", method, params=params)
    tt.open(source)
    tracemalloc.start()
    try:
        tt.run(source, tmp_path / "mask.zarr", method, params=params, memory=PROCESS_BYTES + 170 * MIB)
        assert 2 * MIB < tracemalloc.get_traced_memory()[1] < 170 * MIB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "chunks", "options", "message"),
    [
        ((10**7, 10**7), (512, 512), {}, "limit of 10,000,000,000,000 pixels"),
        ((1, 2**25), (1, 512), {}, "a side"),
        ((2 * 10**6, 1, 1), (1, 1, 1), {}, "planes"),
        ((10**5, 10**5), (10**5, 10**5), {}, "decodes to 9.31 GiB"),
        ((30000, 30000), (30000, 30000), {}, "GiB for decoding one tile"),
        ((10**5, 10**5), (512, 512), {"block": 50000}, "lower --block"),
        ((10**5, 10**5), (512, 512), {"memory": "200MiB"}, r"needs at least \d+ MiB of memory and has 200 MiB"),
        ((10**5, 10**5), (512, 512), {"method": "chow-kaneko", "params": {"cell": 3}}, "GiB for tables"),
    ],
)
def test_what_cannot_fit_is_refused_at_once(shape, chunks, options, message, tmp_path):
    source = declared(tmp_path, shape, chunks)
    before = files(tmp_path)
    with pytest.raises(tt.TiledThreshError, match=message) as refusal:
        tt.run(source, tmp_path / "mask.zarr", **{"memory": "1GiB", **options})
    assert refusal.value.exit_status == 2
    assert files(tmp_path) == before


def test_without_room_for_scratch_the_result_is_the_same(tmp_path, monkeypatch, small_chunks):
    usage = shutil.disk_usage(tmp_path)._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    tifffile.imwrite(tmp_path / "strips.tif", picture(), compression="zlib", rowsperstrip=4)
    assert "no room" in tt.run(tmp_path / "strips.tif", tmp_path / "mask.zarr", block=32).warnings[0]
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(picture()))


def test_a_remote_source_gets_the_spare_threads_that_fit(http, tmp_path):
    tifffile.imwrite(tmp_path / "image.tif", np.zeros((8192, 8192), "u1"), tile=(512, 512), compression="zlib")
    local, remote = (open_image(each, Reading()) for each in (tmp_path / "image.tif", f"{http.url}/image.tif"))
    ample = Resources(2, 1, 4096 * MIB, spare=2)
    assert [make_plan(image, Demand(), ample).threads for image in (local, remote)] == [2, 4]
    tight = footprint(make_plan(remote, Demand(), Resources(2, 1, 4096 * MIB)), remote, Demand(), 1)
    assert make_plan(remote, Demand(), Resources(2, 1, tight, spare=2)).threads == 2
