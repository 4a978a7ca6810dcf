"""Runs on small files that are cut short, have bytes flipped, or declare absurd sizes.

python -m tests.support.damage FOLDER COUNT SEED. Any exception that is not ours ends the process.
"""

import json
import random
import resource
import shutil
import signal
import sys
from collections import Counter
from pathlib import Path

import psutil
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import colour_picture, picture, write_raster

GREY, RGB = picture((40, 56)), colour_picture((40, 56))
MAKERS = [
    lambda path: tifffile.imwrite(path, GREY, rowsperstrip=8),
    lambda path: tifffile.imwrite(
        path, GREY.astype("u2"), tile=(16, 16), compression="zlib", predictor=True, bigtiff=True
    ),
    lambda path: tifffile.imwrite(path, RGB, tile=(32, 32), compression="jpeg"),
    lambda path: tifffile.imwrite(path, RGB, compression="lzw", rowsperstrip=8, metadata=None),
    lambda path: tifffile.imwrite(path, picture((2, 5, 16, 16)), ome=True),
    lambda path: tifffile.imwrite(path, picture((2, 5, 16, 16)), imagej=True),
    lambda path: write_raster(path, GREY.astype("f4"), nodata=70, compress="packbits"),
    lambda path: zarr.create_array(
        path, data=GREY, chunks=(20, 32), zarr_format=2, compressors={"id": "blosc", "cname": "lz4"}
    ),
    lambda path: zarr.create_array(path, data=GREY, chunks=(20, 32)),
    lambda path: zarr.create_array(path, data=GREY, chunks=(10, 16), shards=(20, 32)),
    lambda path: tt.run(GREY, path),
]
ABSURD = (0, 2**31 - 1, 2**32 - 1)


def declare_absurdly(path, rng):
    """Overwrite one size or offset in a TIFF's tags, or in a Zarr store's metadata, with an absurd number."""
    if path.is_file():
        with tifffile.TiffFile(path, mode="r+b") as file:
            tag = rng.choice(
                [
                    tag
                    for tag in file.pages[0].tags
                    if tag.code in (256, 257, 258, 273, 277, 278, 279, 322, 323, 324, 325)
                ]
            )
            tag.overwrite([rng.choice(ABSURD)] * tag.count, dtype="I")
    else:
        metadata = next(each for each in sorted(path.rglob("*")) if each.name in (".zarray", "zarr.json"))
        size = rng.choice(["40", "56", "20", "32", "512"])
        metadata.write_text(metadata.read_text().replace(size, str(rng.choice([*ABSURD, -1, 10**30])), 1))


def damage(path, rng):
    """Damage a file or store in one way, chosen at random."""
    kind = rng.choice(["cut", "flip", "flip", "absurd"])
    if kind == "absurd":
        return declare_absurdly(path, rng)
    victim = path if path.is_file() else rng.choice(sorted(each for each in path.rglob("*") if each.is_file()))
    data = bytearray(victim.read_bytes())
    for _ in range(rng.randint(1, 4) * (kind == "flip")):
        data[rng.randrange(min(len(data), rng.choice([20, 300, len(data)])))] ^= rng.choice(
            [1 << rng.randrange(8), 255]
        )
    return victim.write_bytes(data[: rng.randrange(len(data))] if kind == "cut" else data)


def main(folder, count, seed):
    """Run `count` damaged cases under a memory limit, and print their outcomes and the peak memory as JSON."""
    originals = [folder / f"original{index}.zarr" for index in range(len(MAKERS))]
    for path, make in zip(originals, MAKERS, strict=True):
        make(path)
        tt.run(path, folder / "mask.zarr", overwrite=True)
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().vms + 2**31,) * 2)
    outcomes = Counter()
    for case in range(seed, seed + count):
        rng, path = random.Random(case), folder / f"case{case}"
        original = rng.choice(originals)
        (shutil.copy if original.is_file() else shutil.copytree)(original, path)
        damage(path, rng)
        print(case, original.name, flush=True)
        signal.alarm(30)
        try:
            tt.run(path, folder / "mask.zarr", overwrite=True, memory="1GiB", workers=2)
            outcomes["result"] += 1
        except tt.TiledThreshError:
            outcomes["error"] += 1
    status = Path("/proc/self/status")
    peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) if status.exists() else 0
    print(json.dumps({**outcomes, "peak_mib": peak // 1024}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
