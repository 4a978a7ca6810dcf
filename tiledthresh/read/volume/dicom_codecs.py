"""A pydicom plug-in that uses imagecodecs for the compressions that pydicom would need further packages for.

pydicom looks up `DECODER_DEPENDENCIES`, `is_available` and `decode` by name. Importing this module registers them.
"""

import imagecodecs
from pydicom import uid
from pydicom.pixels import get_decoder
from pydicom.pixels.decoders.base import DecodeRunner

DECODER_DEPENDENCIES: dict[str, tuple[str, ...]] = {}
_PLUGIN = "tiledthresh"
_PILLOW_JPEG_2000 = (uid.JPEG2000Lossless, uid.JPEG2000)
_CODECS = {
    **dict.fromkeys((uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1), "jpeg8_decode"),
    **dict.fromkeys((uid.JPEGLSLossless, uid.JPEGLSNearLossless), "jpegls_decode"),
    **dict.fromkeys((uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K), "jpeg2k_decode"),
    **dict.fromkeys(_PILLOW_JPEG_2000, "jpeg2k_decode"),
}


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode(data: bytes, runner: DecodeRunner) -> bytes:
    codec, options = _CODECS[runner.transfer_syntax], {}
    if runner.samples_per_pixel == 3 and codec == "jpeg8_decode":
        options = {"colorspace": "RGB", "outcolorspace": "RGB"}  # as stored, since pydicom converts YCbCr itself
    values = getattr(imagecodecs, codec)(data, **options)
    if runner.samples_per_pixel == 3:
        runner.set_option("planar_configuration", int(values.shape != (runner.rows, runner.columns, 3)))
    runner.set_option("bits_allocated", 8 * values.itemsize)
    return values.tobytes()


def plugin_for(syntax: uid.UID, samples: int, bits: int) -> str:
    """Return the name of this plug-in for the JPEG 2000 that Pillow cannot decode, or "" to let pydicom choose."""
    return _PLUGIN if syntax in _PILLOW_JPEG_2000 and bits > (8 if samples > 1 else 16) else ""


def can_decode(syntax: uid.UID) -> bool:
    """Whether pydicom, with this plug-in, can decode a transfer syntax."""
    try:
        return get_decoder(syntax).is_available
    except NotImplementedError:
        return False


for _syntax in _CODECS:
    get_decoder(_syntax).add_plugin(_PLUGIN, (__name__, "decode"))
