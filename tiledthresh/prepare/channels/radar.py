"""Radar bands: choosing one by its polarisation, and reading it in dB whether it is stored so or as linear power."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.options.presets import PRESETS
from tiledthresh.prepare.bands.bands import BandNames
from tiledthresh.prepare.channels.formulas import Channel, Computed, Fit, Fitted, real_dtype

NEGATIVE = -1  # power stays above this, also where noise was subtracted from it; nearly all ground in dB is below
NEGATIVE_SHARE = 0.01
BRIGHTEST_POWER = 1  # as a median: 0 dB, which only buildings reach
DARKEST_DB = -50  # as a median: far under any sensor's noise
CROSS_POLARISED_DB = 7  # how much darker both land and water are in VH than in VV
CLIPPED_POWER = 1e-4  # -40 dB, well under a sensor's noise: what power of 0 or less counts as
NEAR_NOISE = 0.01  # -20 dB: removing noise leaves zeros only among values as faint as this
# Even with no echo at all, speckle lifts two pixels in five above the mean noise. So many zeros in a row are fill.
FILL_RUN = 64
LEAST_CLIPPED_RUNS = 16  # fewer than this, in a sample, may be chance
# Words in a band's name for what it holds, from the most to the least suited to thresholds of sigma nought.
_QUANTITIES = (
    ("sigma", "sigmanought"),
    ("gamma", "gammanought"),
    (),  # a name with none of these words
    ("beta", "betanought"),
    ("intensity",),
    ("amplitude",),
    ("i", "q", "phase", "coh", "coherence", "noise", "nesz", "mask", "angle"),
)


@dataclass(frozen=True)
class Decibels(Computed):
    """Linear power in dB. Power that denoising left negative is dark, and with `zero_is_dark` so is a power of 0."""

    zero_is_dark: bool

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        power = values[0].astype(np.float64)
        if (low := power <= 0).any():
            # Anything as low as -9999 is fill. Its logarithm is not finite, which makes it no-data.
            power[low & (power > NEGATIVE) & (self.zero_is_dark | (power != 0))] = CLIPPED_POWER
        out[at] = np.multiply(np.log10(power, out=power), 10, out=power)


@dataclass(frozen=True)
class Power(Fitted):
    """A band of linear power, in dB. A sample of it tells whether its zeros are dark or are no-data."""

    source: str
    limits = (-1, 1)  # as for any floats

    @property
    def needs_calibration(self) -> bool:
        return True

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return real_dtype(stored)

    def fit(self, sample: Array) -> Fit:
        has_clipped, has_fill = _kinds_of_zeros(sample[0])
        channel = Decibels(self.name, self.bands, zero_is_dark=has_clipped and not has_fill)
        if not has_clipped:
            return Fit(channel)
        subject = f"{self.source}: removing noise has left zeros among the dark pixels{self.name and ' of '}{self.name}"
        if not has_fill:
            # A narrow border may lie outside the sample.
            return Fit(channel, (f"{subject}, so 0 counts as dark; if the scene has a border of zeros, pass --roi",))
        note = (
            f"{subject}, but there are solid areas of zeros too, as around a scene, so every 0 is no-data and water "
            f"has gaps; to count them as dark, give the scene's outline with --roi and pass "
            f'--channel "db(max(band[{self.bands[0]}], {CLIPPED_POWER}))"'
        )
        return Fit(channel, (note,))


def _kinds_of_zeros(values: Array) -> tuple[bool, bool]:
    """Return whether a sample, whose pixels come row by row, has zeros that denoising left, and zeros that are fill."""
    edges = np.flatnonzero(np.diff(values == 0, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    is_long = stops - starts >= FILL_RUN
    is_inner = ~is_long & (starts > 0) & (stops < values.size)
    before, after = values[starts[is_inner] - 1], values[stops[is_inner]]
    among_faint = (np.abs(before) < NEAR_NOISE) & (np.abs(after) < NEAR_NOISE)
    return bool(np.count_nonzero(among_faint) >= LEAST_CLIPPED_RUNS), bool(is_long.any())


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
            channel, notes = Power(self.name, self.bands, self.source).fit(sample)
            return Fit(channel, (note, *notes))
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
            return Power(channel.name, channel.bands, source)
        return Backscatter(channel.name, channel.bands, source)

    return tuple(map(converted, channels))


def co_polarised_bands(bands: BandNames) -> list[int]:
    """Return the bands that are named VV, or else HH, or else VH or HV. Several are then dates of one quantity."""
    words = {band: _words(bands.names[band]) for band in bands.shown}
    for alias, band in bands.aliases.items():
        if band in words and not _polarisation(words[band]):
            words[band] |= _words(alias)
    for wanted in ("vv", "hh", "vh", "hv"):
        if ranks := {band: _rank(own) for band, own in words.items() if _polarisation(own) == wanted}:
            return [band for band, rank in ranks.items() if rank == min(ranks.values())]
    return []


def _words(name: str) -> set[str]:
    """Return the words in a band's name, in lower case. Those of Sigma0_VV_db or sigma0VVdB are sigma, vv and db."""
    return set(re.findall("[a-z]+", re.sub("(VV|HH|VH|HV)(?=dB|$)", r" \1 ", name).lower()))


def _polarisation(words: set[str]) -> str | None:
    """Return the one polarisation among a name's words. A ratio such as VV/VH has none."""
    found = words & {"vv", "hh", "vh", "hv"}
    return found.pop() if len(found) == 1 else None


def _rank(words: set[str]) -> tuple[int, bool]:
    """Return a key that is lowest for the band to take. Power goes before its copy in dB, which lacks the darkest."""
    named = [rank for rank, names in enumerate(_QUANTITIES) if words & set(names)]
    return max(named, default=_QUANTITIES.index(())), "db" in words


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
    words = _words(name)
    return bool(words & {"vh", "hv"}) and not words & {"vv", "hh"}
