"""`Probe`, a cheap look at a source from which readers recognise its format, and the simplest such tests."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from tiledthresh.storage import Location, Remote

HEAD_BYTES = 4096
GZIP = b"\x1f\x8b"
ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


@dataclass(frozen=True)
class Probe:
    """The first bytes of a source, and whether it is a file or a folder.

    Each fact is found when it is first wanted and then kept, since on a server it costs a request.
    """

    location: Location

    @cached_property
    def is_file(self) -> bool:
        return self.location.is_file()

    @cached_property
    def head(self) -> bytes:
        """The first HEAD_BYTES of a file; empty for anything else."""
        return self.location.read(0, HEAD_BYTES) if self.is_file else b""

    @property
    def may_be_folder(self) -> bool:
        """Whether the source could be a folder."""
        # A web server may answer for a folder with an index page, or not at all.
        return not self.is_file or (isinstance(self.location, Remote) and self.head.lstrip().startswith(b"<"))

    def holds(self, *names: str) -> bool:
        """Whether it is a folder with any of these files in it. For a file this asks nothing."""
        return self.may_be_folder and any((self.location / name).is_file() for name in names)


def starts_with(*signatures: bytes) -> Callable[[Probe], bool]:
    """Return a test for a file that starts with any of these signatures."""
    return lambda probe: probe.head.startswith(signatures)


def is_zip(probe: Probe) -> bool:
    return probe.head.startswith(b"PK\3\4")


def is_tar(probe: Probe) -> bool:
    return probe.head.startswith(b"ustar", 257)


def is_dicom_file(probe: Probe) -> bool:
    return probe.head[128:132] == b"DICM"


def is_hdf5(probe: Probe) -> bool:
    """Whether the file has HDF5's signature."""
    # A block of the user's own may come first, as in MATLAB's files.
    return any(probe.head.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048))


def holds(*names: str) -> Callable[[Probe], bool]:
    """Return a test for a folder that contains any of these files."""
    return lambda probe: probe.holds(*names)
