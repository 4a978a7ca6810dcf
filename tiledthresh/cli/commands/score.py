from typing import Annotated

import typer

from tiledthresh.cli.flags import InvertTruth, Json, Quiet, with_options
from tiledthresh.cli.output import print_json, progress_bars, table
from tiledthresh.options import Options, Settings

_LABELS = {"f_measure": "F-measure", "iou": "IoU"}


@with_options
def score(
    mask: Annotated[str, typer.Argument(metavar="MASK", help="A mask; its objects are above 0.")],
    truth: Annotated[str, typer.Argument(metavar="TRUTH", help="The same pixels, labelled; negative is unlabelled.")],
    *,
    invert_truth: InvertTruth = False,
    options: Options,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Print precision, recall, F-measure and IoU over the pixels that are valid in both."""
    from tiledthresh.report.score import score as measure

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = measure(mask, truth, invert_truth, Settings.of(options, "score").execution)
    if json:
        print_json(found.to_dict())
    else:
        table(
            (_LABELS.get(name, name), "undefined" if value is None else f"{value:.4f}")
            for name, value in found.measures().items()
        )
