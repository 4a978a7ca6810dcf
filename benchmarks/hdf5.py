"""Times a whole `run` on a compressed HDF5 volume, beside h5py just reading it on two threads."""

import statistics
import sys

import h5py
import numpy as np

from benchmarks import inputs
from benchmarks.timing import measure, ours, print_table, remove, time_and_memory

CHUNK = 64
_READ = """
import sys, h5py
from concurrent.futures import ThreadPoolExecutor
data = h5py.File(sys.argv[1])["volume"]
step = data.chunks[0]
rows = [(slice(z, z + step), slice(y, y + step)) for z in range(0, len(data), step) for y in range(0, len(data), step)]
with ThreadPoolExecutor(2) as pool:
    print(sum(pool.map(lambda row: data[row].size, rows)))
"""


def write_volume(path, side):
    """Bright blobs in 12 bits with noise, in shuffled and deflated cubes."""
    rng, partial = np.random.default_rng(0), path.with_suffix(".partial")
    with h5py.File(partial, "w") as file:
        data = file.create_dataset(
            "volume", (side,) * 3, "u2", chunks=(CHUNK,) * 3, shuffle=True, compression="gzip", compression_opts=1
        )
        for z, y in np.ndindex(side // CHUNK, side // CHUNK):
            row = np.kron(rng.random((CHUNK // 16, CHUNK // 16, side // 16)) > 0.7, np.full((16,) * 3, 1500, "u2"))
            row += rng.integers(200, 456, row.shape, "u2")
            data[z * CHUNK : (z + 1) * CHUNK, y * CHUNK : (y + 1) * CHUNK] = row
    partial.rename(path)


def main():
    args = inputs.argument_parser(__doc__, side=1024, side_help=f"of the cube; a multiple of {CHUNK}").parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    source, mask = args.folder / f"volume-{args.side}.h5", args.folder / "volume-mask.zarr"
    if not source.exists():
        write_volume(source, args.side)
    pairs = [
        (ours(source, mask, "--workers", 2), measure(sys.executable, "-c", _READ, source)) for _ in range(args.rounds)
    ]
    remove(mask)
    rows = [
        [name, *time_and_memory(runs)]
        for name, runs in zip(("`run`", "h5py, reading"), zip(*pairs, strict=True), strict=True)
    ]
    ratio = statistics.median(run.seconds / read.seconds for run, read in pairs)
    print_table(["", "time", "peak memory"], [*rows, ["ours / h5py", f"{ratio:.2f}", ""]])


if __name__ == "__main__":
    main()
