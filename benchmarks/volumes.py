"""Times thresholding a Dask volume, beside the plain Dask recipe: `bincount`, Otsu, and a comparison."""

import statistics
import time

import dask.array as da
import numpy as np
from skimage.filters import threshold_otsu

import tiledthresh as tt
from benchmarks import inputs
from benchmarks.timing import print_table, remove


def volume(depth):
    """Bright blobs in 12 bits with noise, in memory, in chunks of 128 cubed."""
    rng = np.random.default_rng(0)
    blobs = np.kron(rng.random((depth // 16, 32, 32)) > 0.7, np.full((16, 32, 32), 1500, np.uint16))
    blobs += rng.integers(200, 1400, blobs.shape, np.uint16)
    return da.from_array(blobs, chunks=128, name=False).persist()


def plain(source):
    counts = sum(
        da.map_blocks(count, source, new_axis=3, chunks=(1, 1, 1, 2**16), dtype=int).compute().reshape(-1, 2**16)
    )
    return (source > threshold_otsu(hist=np.trim_zeros(counts, "b").astype(float) + 1e-9)).astype(np.uint8)


def count(chunk):
    return np.bincount(chunk.ravel(), minlength=2**16)[None, None, None]


def main():
    parser = inputs.argument_parser(__doc__, rounds=5)
    parser.add_argument("--depth", type=int, default=256)
    args = parser.parse_args()
    source, output = volume(args.depth), args.folder / "volume-mask.zarr"
    jobs = {
        "`threshold`": (lambda: tt.threshold(source).compute(), lambda: plain(source).compute()),
        "`run`": (lambda: tt.run(source, output), lambda: plain(source).to_zarr(output)),
    }

    def seconds(job):
        remove(output)
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    if not (tt.threshold(source) == plain(source)).all().compute():
        raise SystemExit("the plain recipe disagrees with us")
    rows = []
    for name, pair in jobs.items():
        rounds = [[seconds(job) for job in pair] for _ in range(args.rounds + 1)][1:]  # the first compiles
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        rows.append([name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{statistics.median(a / b for a, b in rounds):.2f}"])
    remove(output)
    print_table(["", "ours", "plain Dask", "ratio"], rows)


if __name__ == "__main__":
    main()
