"""Measures how busy a pass keeps a large cluster, beside bare Dask tasks that sleep as long.

The workers share this process and its loopback, and every read sleeps, so that a few cores can stand for them.
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask
import distributed
import numpy as np
import tifffile

import tiledthresh as tt
from benchmarks.timing import print_table
from tiledthresh.prepare.channels.planes import Planes

BLOCK = 64  # small, so that the time goes in sleeping and scheduling
COLUMNS = 32  # of blocks


def pass_seconds(client, source, sleep):
    """From the start of the histogram's pass to its last result."""
    read, times = Planes.read, []

    def slow(*arguments):
        time.sleep(sleep)
        return read(*arguments)

    with mock.patch.object(Planes, "read", slow):
        tt.estimate(source, block=BLOCK, scheduler=client, progress=lambda event: times.append(time.perf_counter()))
    return times[-1] - times[0]


def bare_seconds(client, tasks, sleep):
    start = time.perf_counter()
    client.gather(client.map(time.sleep, [sleep] * tasks, pure=False))
    return time.perf_counter() - start


def rows_for(workers, args, source):
    rows = -(-workers * args.rounds // COLUMNS)
    pixels = np.random.default_rng(0).integers(0, 256, (rows * BLOCK, COLUMNS * BLOCK), np.uint8)
    tifffile.imwrite(source, pixels, tile=(BLOCK, BLOCK))
    tt.estimate(source, scheduler="threads")  # compiles
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL, "memory_limit": 0}
    with (
        distributed.LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **loopback, **quiet) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        for sleep in args.sleep:
            ideal = rows * COLUMNS * sleep / workers
            ours, bare = pass_seconds(client, source, sleep), bare_seconds(client, rows * COLUMNS, sleep)
            yield [workers, f"{sleep:g} s", f"{ideal / ours:.0%}", f"{ideal / bare:.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, nargs="+", default=[64, 256])
    parser.add_argument("--sleep", type=float, nargs="+", default=[2], help="seconds for each read")
    parser.add_argument("--rounds", type=int, default=24, help="blocks for each worker")
    args = parser.parse_args()
    # Hundreds of workers that watch one process would leave it no time for anything else.
    watching = {"worker.profile.enabled": False, "admin.tick.interval": "2s", "admin.system-monitor.interval": "60s"}
    with tempfile.TemporaryDirectory() as folder:
        dask.config.set({f"distributed.{key}": value for key, value in watching.items()}, temporary_directory=folder)
        rows = (row for workers in args.workers for row in rows_for(workers, args, Path(folder) / "image.tif"))
        print_table(["workers", "a read", "busy in a pass", "busy with bare tasks"], rows)


if __name__ == "__main__":
    main()
