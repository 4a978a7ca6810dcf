"""The kernels that take 64 pixels at a time, on rows that are long enough for that."""

import imagecodecs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tiledthresh.components.in_block import Runs
from tiledthresh.write.chunks import Codec

LABELS = st.sampled_from([(0,), (255,), (3,), (0, 1), (0, 1, 255), (0, 2, 128), tuple(range(256))])


@given(st.lists(LABELS, min_size=9, max_size=9), st.integers(1, 192), st.integers(1, 192))
def test_blosc_decodes_every_chunk(kinds, height, width):
    rng = np.random.default_rng(0)
    squares = [rng.choice(labels, (64, 64)).astype("u1") for labels in kinds]
    values = np.block([squares[:3], squares[3:6], squares[6:]])[:height, :width]
    padded = np.pad(values, ((0, -height % 64), (0, -width % 64)), constant_values=255)
    chunks = Codec(64, values.dtype, 255, deflate=False).encode(values)
    blank = bytes([255]) * 64**2
    decoded = [[imagecodecs.blosc_decode(each) if each else blank for each in row] for row in chunks]
    assert all(
        each != blank or not chunk
        for rows in zip(decoded, chunks, strict=True)
        for each, chunk in zip(*rows, strict=True)
    )
    np.testing.assert_array_equal(
        np.block([[np.frombuffer(each, "u1").reshape(64, 64) for each in row] for row in decoded]), padded
    )


@given(LABELS, st.integers(1, 5), st.integers(1, 260), st.integers(1, 70), st.booleans())
def test_runs(labels, height, width, stretch, holes):
    rows = (
        np.random.default_rng(width).choice(labels, (height, width)).astype("u1").repeat(stretch, 1)[:, :width].copy()
    )
    expected = Runs.of_any(np.isin(rows, (0, 255)).astype("u1") if holes else rows % 255)
    for found, wanted in zip(Runs.of(rows, holes), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)
