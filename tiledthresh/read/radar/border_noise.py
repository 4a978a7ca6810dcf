"""Finding the border noise of Sentinel-1 GRD products from before IPF 2.90 (March 2018).

Along their edges these have stripes of small values where there should be zeros. ESA's note 'Masking "No-value" Pixels
on GRD Products' drops each pixel near an edge that is faint in the co-polarised band. Speckle makes many pixels of calm
water as faint as that, so here the test is made on the mean of a run of pixels along the edge, as the stripes lie.
"""

import math

import numpy as np

from tiledthresh.block import Array

MARGIN = 2000  # pixels from an edge in which ESA looks for border noise
FAINT_AMPLITUDE = 30  # ESA's limit for the stored values of the co-polarised band
NOISE_SHARE = 0.5  # a measurement includes the thermal noise, so its mean is never as low as this share of that
RUN = 32  # pixels, over which the speckle averages out to about a tenth


def in_faint_runs(amplitudes: Array, least_power: Array) -> Array:
    """Return the pixels that begin or end a run down their column whose mean power is under their `least_power`.

    Zeros have no data, and do not count towards a mean. A result is final if the array has `RUN - 1` rows on either
    side of it, or ends where the image does.
    """
    faint = np.zeros(amplitudes.shape, bool)
    # A faint run has a faint pixel, which most columns lack.
    limit = math.ceil(math.sqrt(least_power.max()))
    columns = np.flatnonzero(((amplitudes != 0) & (amplitudes <= limit)).any(0))
    if len(amplitudes) >= RUN and columns.size:
        amplitudes, least_power = amplitudes[:, columns], least_power[:, columns]
        power, count = _run_sums(np.square(amplitudes, dtype=np.int64)), _run_sums(amplitudes != 0)
        for ends in (slice(None, 1 - RUN), slice(RUN - 1, None)):
            faint[ends, columns] |= power < least_power[ends] * count
    return faint


def _run_sums(values: Array) -> Array:
    """Return the sum of every `RUN` rows in turn. They are integers, and so do not depend on where the array starts."""
    totals = np.zeros((len(values) + 1, values.shape[1]), np.int64)
    np.cumsum(values, axis=0, out=totals[1:])
    return np.asarray(totals[RUN:] - totals[:-RUN])
