"""The quality layers of optical products: which of their values and bits mean cloud, and which mean snow."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tiledthresh.read.dataset import Exclusion


class Codes(NamedTuple):
    """A pixel is flagged if it has one of `values`, or any of `bits`."""

    values: tuple[int, ...] = ()
    bits: tuple[int, ...] = ()


class QualityFlags(NamedTuple):
    """How one kind of quality layer flags cloud, with its shadow and fill, and how it flags snow or ice."""

    clouds: Codes
    snow: Codes


# No data, saturated or defective, cloud shadow, cloud of medium and of high probability, and thin cirrus.
SCL = QualityFlags(clouds=Codes(values=(0, 1, 3, 8, 9, 10)), snow=Codes(values=(11,)))
# Fill, dilated cloud, cirrus, cloud and cloud shadow.
QA_PIXEL = QualityFlags(clouds=Codes(bits=(0, 1, 2, 3, 4)), snow=Codes(bits=(5,)))
# Cloud, next to cloud or shadow, and cloud shadow. Fill is 255, which has all three.
FMASK = QualityFlags(clouds=Codes(bits=(1, 2, 3)), snow=Codes(bits=(4,)))


@dataclass(frozen=True)
class SnowExclusion(Exclusion):
    """A quality layer whose `snow` is no-data too, but does not count towards the share of clouds."""

    snow: Codes = field(kw_only=True)
