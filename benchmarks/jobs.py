"""The jobs of `make bench`: what we run, who runs beside us, and the ratio that we aim at."""

import sys
from collections.abc import Callable
from typing import NamedTuple

from benchmarks import inputs, scripts, stacks
from benchmarks.peers import PEERS
from tiledthresh.options import flag

SMALL = 2560  # the side of the images that compile the kernels, and of those of --quick


class Peer(NamedTuple):
    """A rival program that does the same job."""

    command: tuple[str, ...]  # takes the source and the output
    suffix: str | None  # of its output, if it has one
    slow: bool = False


class Job(NamedTuple):
    """One job: its input, our options, its rivals, and our aim as a multiple of one rival's time."""

    name: str
    source: Callable  # from the arguments, and whether it is to be small
    options: tuple[str, ...]
    peers: dict[str, Peer]
    beside: str  # the peer that the aim is about
    aim: float
    suffix: str = ".zarr"
    same_recipe: tuple[str, ...] | None = None  # our options for what the peers do, if `options` ask for more
    disagreement: float = 0.002  # peers round grey values and means in their own ways
    variants: dict[str, tuple[str, ...]] = {}  # noqa: RUF012


def _mosaic(kind, share=1):
    return lambda args, small: inputs.make(args, kind, SMALL if small else args.side // share)


def _on_one_plane(name, kind, aim, options=(), **more):
    def peer(each):
        command = (sys.executable, "-m", "benchmarks.peers", each, "local" if options else "otsu")
        return Peer(command, {"dask": ".zarr", "floor": None}.get(each, ".tif"), slow=each in ("libvips", "dask"))

    variants = {"one worker": (*options, "--workers", "1"), "chow-kaneko": ("-m", "chow-kaneko")}
    variants |= {"otsu": ()} if options else {}
    return Job(
        name,
        _mosaic(kind),
        options,
        {each: peer(each) for each in PEERS},
        beside="floor",
        aim=aim,
        variants=variants,
        **more,
    )


def _script(name, suffix=".tif"):
    return {"opencv": Peer((sys.executable, "-m", "benchmarks.scripts", name), suffix)}


def _flags(options):
    return tuple(word for name, value in options.items() for word in (flag(name), str(value)))


JOBS = {
    "slide": _on_one_plane("slide, Otsu", "slide", aim=2.0),
    "scene": _on_one_plane("16-bit scene, Otsu", "scene16", aim=2.0),
    "bradley": _on_one_plane(
        "8-bit scene, Bradley 51", "scene8", aim=2.2, options=("-m", "bradley", "-p", "window=51"), disagreement=0.02
    ),
    "tissue": Job(
        "`--preset tissue`",
        _mosaic("slide", 2),
        ("--preset", "tissue"),
        _script("tissue"),
        beside="opencv",
        aim=0.6,
        same_recipe=("--channel", "saturation", *_flags(scripts.TISSUE)),
        disagreement=0.01,
    ),
    "radar": Job(
        "`--preset water-sar`",
        _mosaic("radar", 2),
        ("--preset", "water-sar"),
        _script("radar"),
        beside="opencv",
        aim=0.6,
        same_recipe=("--foreground", "dark", *_flags(scripts.RADAR)),
    ),
    "volume": Job(
        "Zarr volume, Otsu",
        lambda args, small: stacks.volume(args, *((130, 256) if small else (512, 1024))),
        (),
        _script("volume", ".zarr"),
        beside="opencv",
        aim=0.8,
        disagreement=0,
    ),
    "frames": Job(
        "4,000 frames, `--per-plane`",
        lambda args, small: stacks.movie(args, 70 if small else 4000),
        ("--per-plane",),
        _script("frames"),
        beside="opencv",
        aim=1.5,
        suffix=".tif",
        disagreement=0,
    ),
}
