"""Threshold a cohort on a Dask cluster, with one threshold for all of it. After a failure, run it again.

python workflows/cluster.py OUT IMAGE... [--scheduler tcp://HOST:8786]

Without an address it starts two local workers. For SLURM or Kubernetes, put that deployer's cluster in the
place of LocalCluster. The workers must see the images and OUT under the same paths or URLs.
"""

import argparse
import sys
from contextlib import ExitStack
from pathlib import PurePosixPath

from distributed import Client, LocalCluster

import tiledthresh as tt
from tiledthresh.batch import Item, run_batch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", help="a shared folder, or an s3:// prefix")
    parser.add_argument("images", nargs="+")
    parser.add_argument("--scheduler")
    parser.add_argument("--foreground", default="bright")
    args = parser.parse_args()
    images = [Item(image, f"{n}-{PurePosixPath(image.partition('?')[0]).stem}") for n, image in enumerate(args.images)]

    with ExitStack() as stack:
        local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        stack.enter_context(Client(args.scheduler or stack.enter_context(LocalCluster(**local))))  # used from here on
        options = {"foreground": args.foreground, "zarr_format": 3, "resume": True, "overwrite": True}
        cohort = run_batch(images, args.out, pooled=True, **options)
    done = [row for row in cohort.rows if row.status == "done"]
    if done and not done[0].thresholds:
        sys.exit("the images are blank")
    if done:
        print(f"threshold {done[0].thresholds[0]} for {len(done)} images")
    for row in done:
        print(f"{args.out}/{row.mask}: {row.foreground_pixels:,} foreground pixels")
    if cohort.failed:
        sys.exit("\n".join(f"error: {row.error}" for row in cohort.failed))


if __name__ == "__main__":
    try:
        main()
    except tt.TiledThreshError as error:
        sys.exit(f"error: {error}")
