"""`--backscatter`: reading radar bands in dB, whether they are stored as dB or as linear power."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from tiledthresh.block import Array
from tiledthresh.options.presets import PRESETS
from tiledthresh.prepare.bands.bands import BandNames
from tiledthresh.prepare.channels.expression import function_of_bands
from tiledthresh.prepare.channels.formulas import Channel, Fit, Fitted

NEGATIVE = -1  # power stays above this, also where noise was subtracted from it; nearly all ground in dB is below
NEGATIVE_SHARE = 0.01
BRIGHTEST_POWER = 1  # as a median: 0 dB, which only buildings reach
DARKEST_DB = -50  # as a median: far under any sensor's noise
CROSS_POLARISED_DB = 7  # how much darker both land and water are in VH than in VV


@dataclass(frozen=True)
class Backscatter(Fitted):
    """A band in dB. It is converted if a sample of it looks like linear power, and is otherwise left as it is."""

    source: str
    may_fit_early = True

    def is_settled_by(self, part: Array, most: int) -> bool:
        """Whether the part is clearly in dB, with enough low values that the rest cannot change that."""
        values = _without_fill(part[0])
        plausible = np.count_nonzero((values < NEGATIVE) & (values >= DARKEST_DB))
        return bool(plausible >= max(NEGATIVE_SHARE * most, 0.9 * values.size))

    def fit(self, sample: Array) -> Fit:
        values, stored = _without_fill(sample[0]), Channel(self.name, self.bands)
        if not values.size:
            return Fit(stored)
        median = float(np.quantile(values, 0.5, method="lower"))
        subject = f"{self.source}: the values{self.name and ' of '}{self.name} (median {median:.3g})"
        if median < DARKEST_DB:
            return Fit(stored, (f"{subject} are too low for dB; if they are scaled, undo that first",))
        if np.mean(values < NEGATIVE) >= NEGATIVE_SHARE:
            return Fit(stored)
        if values.dtype.kind == "f" and median < BRIGHTEST_POWER:
            note = f"{subject} look like linear power, so they are converted to dB; --backscatter power confirms it"
            return Fit(function_of_bands(self.name, "db", self.bands), (note,))
        note = (
            f"{subject} look like uncalibrated amplitude, for which thresholds in dB mean nothing; calibrate them to "
            "sigma0 or gamma0, or pass -m otsu for a scene with much water"
        )
        return Fit(stored, (note,))


def _without_fill(values: Array) -> Array:
    """Drop the zeros and the extremes, which may be undeclared no-data that fills most of a scene."""
    values = values[values != 0]
    if not values.size:
        return values
    inner = values[(values > values.min()) & (values < values.max())]
    return inner if inner.size else values


def in_decibels(channels: Sequence[Channel], stored_as: str, source: str) -> tuple[Channel, ...]:
    """Return the channels with plain bands converted as `stored_as` asks. Computed channels stay as they are."""

    def converted(channel: Channel) -> Channel:
        if type(channel) is not Channel or stored_as == "db":
            return channel
        if stored_as == "power":
            return function_of_bands(channel.name, "db", channel.bands)
        return Backscatter(channel.name, channel.bands, source)

    return tuple(map(converted, channels))


def polarisation_warnings(
    bands: BandNames, channels: Sequence[Channel], source: str, params: Mapping[str, object]
) -> tuple[str, ...]:
    """Warn if a cross-polarised band is thresholded with the range that `water-sar` has for VV."""
    usual = PRESETS["water-sar"].options["params"]
    if any(params.get(end) != usual[end] for end in ("low", "high")):
        return ()
    names = (bands.names[band] or PurePath(source).name for channel in channels for band in channel.bands)
    advice = " ".join(f"-p {key}={usual[key] - CROSS_POLARISED_DB}" for key in ("low", "high", "fallback"))
    return tuple(
        f"{name} is cross-polarised, where dry land is as dark as water in VV, and the range is that for VV; "
        f"run it on its own with {advice}"
        for name in names
        if _is_cross_polarised(name)
    )


def _is_cross_polarised(name: str) -> bool:
    words = set(re.findall("[a-z]+", name.lower()))
    return bool(words & {"vh", "hv"}) and not words & {"vv", "hh"}
