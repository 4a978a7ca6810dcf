from typing import Annotated, Any

import typer

from tiledthresh.cli import options as o
from tiledthresh.cli.output import print_json, progress_bars, table
from tiledthresh.options import Settings

_LABELS = {"f_measure": "F-measure", "iou": "IoU"}


@o.taking(o.TRUTH, o.RUNNING, o.JSON, o.QUIET)
def score(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="A mask; its objects are above 0.")],
    truth: Annotated[str, typer.Argument(metavar="TRUTH", help="The same pixels, labelled; negative is unlabelled.")],
    **options: Any,
) -> None:
    """Print precision, recall, F-measure and IoU over the pixels that are valid in both."""
    from tiledthresh.report.score import score as measure

    invert = options.pop("invert_truth")
    with progress_bars(options["quiet"]) as progress:
        found = measure(mask, truth, invert, Settings.of({**o.for_library(options), "progress": progress}).execution)
    if options["json"]:
        print_json(found.to_dict())
    else:
        table(
            (_LABELS.get(name, name), "undefined" if value is None else f"{value:.4f}")
            for name, value in found.measures().items()
        )
