"""A pydicom plug-in: imagecodecs decodes the grey images that pydicom would need further packages for."""

import imagecodecs
from pydicom import uid
from pydicom.pixels import get_decoder
from pydicom.pixels.decoders.base import DecodeRunner

PLUGIN = "tiledthresh"
DECODER_DEPENDENCIES: dict[str, tuple[str, ...]] = {}
_CODECS = {
    **dict.fromkeys((uid.JPEGExtended12Bit, uid.JPEGLossless, uid.JPEGLosslessSV1), "jpeg8_decode"),
    **dict.fromkeys((uid.JPEGLSLossless, uid.JPEGLSNearLossless), "jpegls_decode"),
    **dict.fromkeys((uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K), "jpeg2k_decode"),
}


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode(data: bytes, runner: DecodeRunner) -> bytes:
    values = getattr(imagecodecs, _CODECS[runner.transfer_syntax])(data)
    runner.set_option("bits_allocated", 8 * values.itemsize)
    return values.tobytes()


for _syntax in _CODECS:
    get_decoder(_syntax).add_plugin(PLUGIN, (__name__, "decode"))
