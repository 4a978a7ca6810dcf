"""`tiledthresh score`: measure how well a mask agrees with a labelled one."""

from typing import Annotated

import typer

from tiledthresh.cli.flags import InvertTruth, Json, Quiet, with_options
from tiledthresh.cli.output import print_json, print_table, progress_bars, warn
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
    """Print precision, recall, F-measure and IoU over the pixels that are valid in both.

    Examples:
        tiledthresh score mask.zarr truth.tif
    """
    from tiledthresh.report.score import score as score_mask

    with progress_bars(quiet) as progress:
        options["progress"] = progress
        found = score_mask(mask, truth, invert=invert_truth, execution=Settings.of(options, "score").execution)
    warn(found.warnings)
    if json:
        print_json(found.to_dict())
    else:
        print_table(
            (_LABELS.get(name, name), "undefined" if value is None else f"{value:.4f}")
            for name, value in found.measures().items()
        )
