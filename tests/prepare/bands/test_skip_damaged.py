import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import mask_of, picture, stored

pytestmark = pytest.mark.usefixtures("small_chunks")
VALUES = picture((200, 300))


def damaged(path, indices, **layout):
    """A TIFF in which those tiles or strips are overwritten."""
    tifffile.imwrite(path, VALUES, compression="zlib", **layout)
    with tifffile.TiffFile(path) as file:
        offsets = file.pages[0].dataoffsets
    with open(path, "r+b") as file:
        for index in indices:
            file.seek(offsets[index])
            file.write(b"\xff" * 20)
    return path


@pytest.mark.parametrize("method", ["otsu", "bradley"])
@pytest.mark.parametrize("block", [32, None])
@pytest.mark.parametrize("tiled", [True, False])
def test_only_the_damaged_tiles_become_no_data(method, block, tiled, tmp_path):
    lost = np.zeros(VALUES.shape, bool)
    if tiled:
        source, lost[48:96, 48:144] = damaged(tmp_path / "image.tif", (8, 9), tile=(48, 48)), True
    else:
        source, lost[80:100] = damaged(tmp_path / "image.tif", (8, 9), rowsperstrip=10), True
    with pytest.raises(tt.InputError):
        tt.run(source, tmp_path / "mask.zarr", method)
    result = tt.run(source, tmp_path / "mask.zarr", method, skip_damaged=True, block=block)
    expected = mask_of(np.ma.MaskedArray(VALUES, lost), method)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), expected)
    assert result.warnings[0].startswith("2 damaged tiles were skipped as no-data; the first: ")
    assert "image.tif" in result.warnings[0]
    with pytest.warns(tt.TiledThreshWarning, match="damaged"):
        np.testing.assert_array_equal(mask_of(source, method, skip_damaged=True, block=block), expected)


def test_a_resumed_run_remembers_the_damage(tmp_path):
    source = damaged(tmp_path / "image.tif", (0,), tile=(16, 16))

    def stop(event):
        if event.stage == "writing" and event.done > event.total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tt.run(source, tmp_path / "mask.zarr", skip_damaged=True, block=32, progress=stop)
    assert "1 damaged tile" in tt.run(source, tmp_path / "mask.zarr", skip_damaged=True, resume=True).warnings[0]
    assert "1 damaged tile" in tt.estimate_all(source, skip_damaged=True).warnings[0]
