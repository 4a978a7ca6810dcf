"""Starting an engine for a job: its workers, a plan that fits the memory budget, and a folder for scratch files."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from tiledthresh.engine.journal import Journal
from tiledthresh.engine.plan import Demand, make_plan, shared_plan
from tiledthresh.engine.scratch.space import ScratchSpace
from tiledthresh.engine.sweep import Engine
from tiledthresh.engine.workers.choose import workers_for
from tiledthresh.options import Execution
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.storage import Local
from tiledthresh.write.output import Output


@contextmanager
def reading_engine(images: Sequence[ImageRecord], demand: Demand, execution: Execution) -> Iterator[Engine]:
    """Start an engine for passes that cannot be resumed, with one plan that suits all the images."""
    with _temporary_folder() as folder, workers_for(execution) as workers:
        resources = replace(workers.resources, scratch=workers.local)
        plan = shared_plan([make_plan(image, demand, resources, execution.block) for image in images])
        workers.start(plan.threads)
        workers.check([file for image in images for file in image.files])
        yield Engine(workers, plan, execution.progress, scratch=ScratchSpace(folder if workers.local else None))


@contextmanager
def writing_engine(image: ImageRecord, demand: Demand, output: Output, execution: Execution) -> Iterator[Engine]:
    """Start an engine that stores an output, and keeps its journal in the output's staging folder."""
    demand, staging = with_output(demand, output), output.staging
    with ExitStack() as stack:
        workers = stack.enter_context(workers_for(execution))
        resources = replace(workers.resources, scratch=workers.local or isinstance(staging.folder, Local))
        plan = make_plan(image, demand, resources, execution.block)  # refuses what cannot fit, before any writing
        stack.enter_context(staging)
        folder = staging.folder if isinstance(staging.folder, Local) else None
        if folder is None and workers.local:
            folder = stack.enter_context(_temporary_folder())
        stack.callback(workers.stop)  # so that no task is still writing when the staging folder is cleared
        if staging.layout:
            plan = make_plan(image, demand, resources, kept=staging.layout)
        output.begin(plan.layout)
        workers.start(plan.threads)
        workers.check([*image.files, staging.record_file])
        yield Engine(workers, plan, execution.progress, journal=Journal(staging.folder), scratch=ScratchSpace(folder))


def with_output(demand: Demand, output: Output) -> Demand:
    """Add what the output needs: blocks that hold whole chunks, and the memory to finish the file."""
    align = output.pyramid.align
    return replace(demand, align=align // math.gcd(align, demand.zoom), finishing=output.finishing_memory)


@contextmanager
def _temporary_folder() -> Iterator[Local]:
    with tempfile.TemporaryDirectory(prefix="tiledthresh-", ignore_cleanup_errors=True) as path:
        yield Local(path)
