"""Times whole jobs from file to mask, running tiledthresh and its rivals in turn as separate processes."""

import os
import statistics
import sys
import tempfile
from collections import defaultdict
from unittest.mock import patch

from benchmarks import inputs
from benchmarks.jobs import JOBS
from benchmarks.peers import PEERS
from benchmarks.timing import measure, ours, print_table, remove, time_and_memory
from tiledthresh.options import Execution
from tiledthresh.report.score import score

FIRST_USE = 3  # seconds more than later runs: the aim
PAIRS = [("ours", "opencv"), ("libvips", "ours"), ("dask", "ours"), ("one worker", "ours"), ("chow-kaneko", "otsu")]


def contest(args, job):
    """Run a job, and return each contestant's measurements, round by round."""
    source, mask, runs = job.source(args, args.quick), args.folder / f"ours{job.suffix}", defaultdict(list)
    variants = {"ours": job.options} if args.quick or args.aims_only else {**job.variants, "ours": job.options}
    peers = {name: peer for name, peer in job.peers.items() if name == job.beside or not args.aims_only}
    for words in variants.values():
        ours(job.source(args, True), mask, *words)  # compile first
    for turn in range(args.rounds):
        for name, words in variants.items():
            runs[name].append(ours(source, mask, *words))
        if turn == 0 and job.same_recipe:
            ours(source, mask, *job.same_recipe)
        for name, peer in peers.items():
            if turn < args.peer_rounds or not peer.slow:
                remove(output := args.folder / f"peer{peer.suffix}")
                runs[name].append(measure(*peer.command, source, output))
                if turn == 0 and peer.suffix:
                    check(job, name, mask, output)
                remove(output)
        print(job.name, {name: round(each[-1].seconds, 2) for name, each in runs.items()}, file=sys.stderr)
    remove(mask)
    return {"otsu": runs["ours"], **runs}  # where the job is Otsu already, it is not run twice


def check(job, name, mask, theirs):
    """Exit if a rival's mask differs from ours by more than the job allows."""
    found = score(mask, theirs, invert=False, execution=Execution())
    wrong = found.false_negative + found.false_positive
    share = wrong / (wrong + found.true_negative + found.true_positive)
    if share > job.disagreement:
        sys.exit(f"{job.name}: {name} disagrees with us on {share:.3%} of the pixels")


def first_use(args):
    """Time `--preset tissue` with no compiled kernel, and the run after it, round by round."""
    job, mask, runs = JOBS["tissue"], args.folder / "ours.zarr", defaultdict(list)
    for _ in range(args.rounds):
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            for name in ("ours", "later"):
                runs[name].append(ours(job.source(args, True), mask, *job.options))
    remove(mask)
    return runs


def cost(runs):
    return ", ".join(time_and_memory(runs))


def ratio(runs, above, below):
    return f"{statistics.median(a.seconds / b.seconds for a, b in zip(runs[above], runs[below], strict=False)):.2f}"


def print_planes(results):
    """Print the tables of the jobs on one large plane, which have more rivals."""
    names = [job.name for job, _ in results]
    print_table(["", *names], ([name, *(cost(runs[name]) for _, runs in results)] for name in ("ours", *PEERS)))
    rows = ([f"{a} / {b}", *(ratio(runs, a, b) for _, runs in results)] for a, b in PAIRS if a in results[0][1])
    print_table(["time over time", *names], rows)


def aim_rows(results, first):
    for job, runs in results:
        yield job.name, cost(runs["ours"]), job.beside, cost(runs[job.beside]), ratio(runs, "ours", job.beside), job.aim
    if first:
        more = statistics.median(a.seconds - b.seconds for a, b in zip(first["ours"], first["later"], strict=True))
        costs = cost(first["ours"]), "later runs", cost(first["later"])
        yield "first `--preset tissue`", *costs, f"{more:.1f} s more", f"{FIRST_USE} s more"


def main():
    parser = inputs.argument_parser(__doc__, side=32768, side_help="the presets' images have half of it")
    parser.add_argument("--jobs", nargs="+", choices=[*JOBS, "first"], default=[*JOBS, "first"])
    parser.add_argument("--peer-rounds", type=int, default=3, help="for the slow peers, libvips and Dask")
    parser.add_argument("--aims-only", action="store_true", help="only the peer that each job's aim is about")
    parser.add_argument("--quick", action="store_true", help="small images, once: checks that all runs and agrees")
    args = parser.parse_args()
    if args.quick:
        args.rounds = 1
    results = [(job, contest(args, job)) for name, job in JOBS.items() if name in args.jobs]
    first = first_use(args) if "first" in args.jobs else None
    if planes := [(job, runs) for job, runs in results if set(PEERS) <= set(runs)]:
        print_planes(planes)
    print_table(["job", "ours", "beside", "theirs", "ratio", "aim"], aim_rows(results, first))


if __name__ == "__main__":
    main()
