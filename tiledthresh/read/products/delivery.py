"""Finding the files of a satellite product, in the same way whether it comes as a folder, a zip or a tar."""

import posixpath
import tarfile
import zipfile
from dataclasses import dataclass, field

from tiledthresh.errors import InputError
from tiledthresh.read.archives import ArchiveMember, data_offset, member_path
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.probe import Probe, is_tar, is_zip
from tiledthresh.read.products.recognise import MAX_METADATA_BYTES, names_in
from tiledthresh.storage import Location


@dataclass(frozen=True)
class Delivery:
    """The folder or archive that holds a product. `members` is None for a folder."""

    home: Location  # the folder or the archive
    names: tuple[str, ...]  # the files among which to look for the metadata
    members: dict[str, zipfile.ZipInfo | tarfile.TarInfo] | None = field(default=None, compare=False)

    @classmethod
    def at(cls, location: Location) -> "Delivery":
        """Return the delivery at `location`, which is a folder, an archive, or the metadata file in a folder."""
        probe = Probe(location)
        if is_zip(probe) or is_tar(probe):
            members = _members(location, is_zip(probe))
            return cls(location, tuple(name for name in members if not name.startswith("__MACOSX/")), members)
        if probe.is_file and (not probe.may_be_folder or location.name.lower().endswith(".xml")):
            return cls(location.parent, (location.name,))
        return cls(location, tuple(names_in(location)))

    def has(self, name: str) -> bool:
        return (self.home / name).is_file() if self.members is None else name in self.members

    def address(self, name: str) -> GdalAddress:
        """Return the address under which GDAL can open the file `name`."""
        if self.members is None:
            return GdalAddress(self.home / name)
        member = self.members[name]
        if isinstance(member, tarfile.TarInfo):
            packed = ArchiveMember(name, range(member.offset_data, member.offset_data + member.size))
        elif member.compress_type == zipfile.ZIP_STORED:
            start = data_offset(self.home, member)
            packed = ArchiveMember(name, range(start, start + member.file_size))
        else:
            packed = ArchiveMember(member.filename, None)
        return GdalAddress(self.home, packed=packed)

    def read(self, name: str) -> bytes:
        """Return the contents of a metadata file."""
        address = self.address(name)
        with address.packed.open(self.home) if address.packed else address.location.open() as file:
            return file.read(MAX_METADATA_BYTES)

    def file(self, name: str) -> Location:
        """Return the file that holds `name`: the file itself, or the archive."""
        return self.home / name if self.members is None else self.home


def resolve_member(metadata: str, name: str) -> str:
    """Return the path of a file that the metadata names, and refuse one outside the product."""
    if posixpath.isabs(name) or ".." in name.replace("\\", "/").split("/"):
        raise InputError(f"{metadata} names a file outside the product: {name}")
    return posixpath.normpath(posixpath.join(posixpath.dirname(metadata), name))


def _members(location: Location, zipped: bool) -> dict[str, zipfile.ZipInfo | tarfile.TarInfo]:
    with location.open() as file:
        if zipped:
            entries = zipfile.ZipFile(file).infolist()
            return {member_path(each): each for each in entries}
        with tarfile.open(fileobj=file, mode="r:") as archive:
            return {posixpath.normpath(each.name): each for each in archive if each.isfile()}
