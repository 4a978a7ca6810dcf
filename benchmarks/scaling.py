"""Measures whether memory and time per pixel hold as the image grows, and whether --memory is kept."""

from benchmarks import inputs
from benchmarks.timing import ours, print_table, remove

METHODS = ("otsu", "bradley", "chow-kaneko")


def run(args, kind, shape, *options, striped=False):
    """Return one run's measurement, its cost as text, and the bytes of its mask."""
    mask = args.folder / "ours.zarr"
    ours(inputs.make(args, kind, 2560), mask, *options)  # compile first
    found = ours(inputs.make(args, kind, *shape, striped), mask, *options)
    stored = sum(path.stat().st_size for path in mask.rglob("*") if path.is_file())
    remove(mask)
    return found, f"{found.seconds / shape[0] / shape[1] * 1e9:.2f} s/GPx, {found.mib:.0f} MiB", stored


def growth(args):
    for method in METHODS:
        (small, a, _), (large, b, stored) = (
            run(args, "slide", (side, side), "-m", method) for side in (args.side, args.large)
        )
        pace = large.seconds / small.seconds * (args.side / args.large) ** 2
        yield method, a, b, f"{pace:.2f}", f"{large.mib / small.mib:.2f}", f"{stored / args.large**2 * 1000:.0f}"


def budget(args):
    for kind in ("scene8", "float", "slide"):
        yield (
            kind,
            *(run(args, kind, (args.side // 2,) * 2, "-m", method, "--memory", "512MiB")[1] for method in METHODS),
        )


def strips(args):
    for method in METHODS[:2]:
        (tiled, a, _), (striped, b, _) = (
            run(args, "scene8", (args.side // 4, args.wide), "-m", method, striped=each) for each in (False, True)
        )
        yield method, a, b, f"{striped.seconds / tiled.seconds:.2f}"


def cleaning(args):
    for kind, options in (
        ("scene8", "--min-size 500 --fill-holes 500"),
        ("scene8", "-m niblack --min-size 50 --fill-holes 50"),
        ("slide", "--preset tissue"),
        ("scene16", "--preset nuclei"),
        ("scene8", "--preset document"),
        ("float", "--preset water-sar"),
        ("index", "--preset water"),
    ):
        yield f"{kind} `{options}`", run(args, kind, (args.side, args.side), *options.split())[1]


def main():
    parser = inputs.argument_parser(__doc__, side=32768, rounds=None)
    parser.add_argument("--large", type=int, default=102400)
    parser.add_argument("--wide", type=int, default=100000)
    parser.add_argument("parts", nargs="*", help="growth, budget, strips or cleaning; all by default")
    args = parser.parse_args()
    tables = {
        growth: [
            "method",
            f"side {args.side:,}",
            f"side {args.large:,}",
            "ratio of time a pixel",
            "ratio of memory",
            "mask, MB/GPx",
        ],
        budget: ["--memory 512MiB", *METHODS],
        strips: [f"{args.wide:,} wide", "tiles", "strips", "ratio of time"],
        cleaning: ["clean-up and presets", f"side {args.side:,}"],
    }
    for part, header in tables.items():
        if part.__name__ in args.parts or not args.parts:
            print_table(header, part(args))


if __name__ == "__main__":
    main()
