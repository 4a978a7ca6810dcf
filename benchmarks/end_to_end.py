"""File to mask, as whole processes in turn: the product beside its peers, on three jobs."""

import argparse
import statistics
import sys
from collections import defaultdict

from benchmarks import inputs
from benchmarks.peers import PEERS
from benchmarks.timing import measure, ours, print_table, remove
from tiledthresh.options import Execution
from tiledthresh.report.score import score

JOBS = {
    "slide, Otsu": ("slide", "otsu", ()),
    "16-bit scene, Otsu": ("scene16", "otsu", ()),
    "8-bit scene, Bradley 51": ("scene8", "local", ("-m", "bradley", "-p", "window=51")),
}
DISAGREEMENT = {"otsu": 0.002, "local": 0.02}  # peers round the grey value and the window's mean in their own ways


def contest(args, kind, job, options):
    """Each contestant's measurements, round by round."""
    source, mask, runs = inputs.make(args, kind, args.side), args.folder / "ours.zarr", defaultdict(list)
    variants = {
        "ours": options,
        "one worker": (*options, "--workers", 1),
        "chow-kaneko": ("-m", "chow-kaneko"),
        "otsu": (),
    }
    variants = {
        name: words for name, words in variants.items() if name == "ours" or (words != options and not args.quick)
    }
    for words in variants.values():
        ours(inputs.make(args, kind, 2560), mask, *words)  # compile first
    for turn in range(args.rounds):
        for name, words in reversed(variants.items()):
            runs[name].append(ours(source, mask, *words))
        for name in PEERS if turn < args.peer_rounds else ("opencv", "floor"):
            remove(output := args.folder / ("peer.zarr" if name == "dask" else "peer.tif"))
            runs[name].append(measure(sys.executable, "-m", "benchmarks.peers", name, job, source, output))
            if turn == 0 and name != "floor":
                found = score(mask, output, False, Execution())
                if (share := (found.false_negative + found.false_positive) / args.side**2) > DISAGREEMENT[job]:
                    sys.exit(f"{name} disagrees with us on {share:.2%} of {source}")
            remove(output)
        print(kind, {name: round(each[-1].seconds, 1) for name, each in runs.items()}, file=sys.stderr)
    remove(mask)
    return {"otsu": runs["ours"], **runs}  # where the job is Otsu already, it is not run twice


def ratio(runs, above, below):
    return f"{statistics.median(a.seconds / b.seconds for a, b in zip(runs[above], runs[below], strict=False)):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    inputs.add_arguments(parser)
    parser.add_argument("--side", type=int, default=32768)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peer-rounds", type=int, default=3, help="for the slow peers, libvips and Dask")
    parser.add_argument(
        "--quick", action="store_true", help="a small image, once: checks that everything runs and agrees"
    )
    args = parser.parse_args()
    if args.quick:
        args.side, args.rounds = 2560, 1
    results = [contest(args, *job) for job in JOBS.values()]
    costs = (
        [
            name,
            *(
                f"{statistics.median(m.seconds for m in runs[name]):.1f} s, {max(m.mib for m in runs[name]):,.0f} MiB"
                for runs in results
            ),
        ]
        for name in ("ours", *PEERS)
    )
    print_table(["", *JOBS], costs)
    pairs = [
        ("ours", "opencv"),
        ("libvips", "ours"),
        ("dask", "ours"),
        ("ours", "floor"),
        ("one worker", "ours"),
        ("chow-kaneko", "otsu"),
    ]
    print_table(
        ["time over time", *JOBS],
        ([f"{a} / {b}", *(ratio(runs, a, b) for runs in results)] for a, b in pairs if a in results[0]),
    )


if __name__ == "__main__":
    main()
