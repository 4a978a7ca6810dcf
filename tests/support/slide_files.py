"""Small slides in each scanner's format. A builder takes a folder and returns the file to open."""

import io
import sqlite3
import struct
from contextlib import closing

import imagecodecs
import numpy as np
import pydicom
import tifffile
from PIL import Image
from pydicom.encaps import encapsulate
from scipy import ndimage

from tests.helpers import colour_picture

TILE = 128
PIXELS = ndimage.gaussian_filter(colour_picture((640, 768)), (2, 2, 0))


def jpeg(pixels, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", quality=90, subsampling=0, **options)
    return stream.getvalue()


def tiles(pixels):
    """Yield each tile with its row and column. Those at the edges are padded."""
    padded = np.pad(pixels, [(0, -side % TILE) for side in pixels.shape[:2]] + [(0, 0)])
    for row, column in np.ndindex(padded.shape[0] // TILE, padded.shape[1] // TILE):
        yield row, column, padded[row * TILE : (row + 1) * TILE, column * TILE : (column + 1) * TILE].copy()


def write_pages(path, *pages):
    """Write a TIFF whose pages are each given as pixels and options."""
    with tifffile.TiffWriter(path) as file:
        for pixels, options in pages:
            file.write(pixels, **{"tile": (TILE, TILE), "compression": "zlib", "metadata": None, **options})
    return path


def aperio(folder):
    """JPEG 2000 of Y, Cb and Cr, with a level whose factor is no whole number."""
    with tifffile.TiffWriter(path := folder / "aperio.svs") as file:
        for pixels in (PIXELS[:301, :603], PIXELS[:76, :100], PIXELS[:301:2, :603:2]):
            options = {"description": "Aperio Image Library v12\n603x301|MPP = 0.25", "metadata": None}
            if pixels.shape[0] == 76:
                file.write(pixels, **options)
                continue
            planes = (np.asarray(Image.fromarray(tile).convert("YCbCr")) for *_, tile in tiles(pixels))
            encoded = (
                imagecodecs.jpeg2k_encode(each, reversible=True, codecformat="j2k", mct=False) for each in planes
            )
            options |= {"shape": pixels.shape, "dtype": "u1", "photometric": "rgb", "compression": 33003}
            file.write(encoded, tile=(TILE, TILE), **options)
    return path


def leica(folder, light="brightfield"):
    """A macro image with more pixels than the one scanned region."""

    def image(page, height, width, view, light):
        return (
            f'<image name="image_{page}"><pixels sizeX="{width}" sizeY="{height}">'
            f'<dimension sizeX="{width}" sizeY="{height}" r="0" ifd="{page}"/></pixels><view {view}/>'
            "<scanSettings><objectiveSettings><objective>20</objective></objectiveSettings><illuminationSettings>"
            f"<numericalAperture>0.4</numericalAperture><illuminationSource>{light}</illuminationSource>"
            "</illuminationSettings></scanSettings></image>"
        )

    whole = 'sizeX="600000" sizeY="350000"'
    text = (
        '<?xml version="1.0"?><scn xmlns="http://www.leica-microsystems.com/scn/2010/10/01">'
        f'<collection name="slide" {whole}>'
        + image(0, 350, 600, f'{whole} offsetX="0" offsetY="0"', "brightfield")
        + image(1, 200, 300, 'sizeX="150000" sizeY="100000" offsetX="200100" offsetY="200300"', light)
        + "</collection></scn>"
    )
    scan = {"resolution": (20000, 20000), "resolutionunit": "centimeter"}
    return write_pages(folder / "leica.scn", (PIXELS[:350, :600], {"description": text}), (PIXELS[:200, :300], scan))


def ventana(folder):
    def joint(direction, first, second, x, y):
        return (
            f'<TileJointInfo FlagJoined="1" Confidence="100" Direction="{direction}" Tile1="{first}" Tile2="{second}" '
            f'OverlapX="{x}" OverlapY="{y}"/>'
        )

    def xmp(text):
        return [(700, "B", len(text) + 1, text.encode() + b"\0", True)]

    joints = (
        joint("RIGHT", 1, 2, 15, 0) + joint("RIGHT", 4, 3, 16, 0) + joint("UP", 1, 4, 0, 9) + joint("UP", 2, 3, 0, 9)
    )
    stitching = (
        f'<EncodeInfo Ver="2"><SlideStitchInfo><ImageInfo AOIScanned="1" AOIIndex="0" Width="{TILE}" Height="{TILE}" '
        f'NumRows="2" NumCols="2" Pos-X="0" Pos-Y="0">{joints}</ImageInfo></SlideStitchInfo>'
        '<AoiOrigin><AOI0 OriginX="0" OriginY="0"/></AoiOrigin></EncodeInfo>'
    )
    scanner = '<Metadata><iScan Magnification="20" ScanRes="0.25"/></Metadata>'
    return write_pages(
        folder / "ventana.bif",
        (PIXELS[:40, :30], {"description": "Label Image", "tile": None, "extratags": xmp(scanner)}),
        (PIXELS[:256, :256], {"description": "level=0 mag=20 quality=90", "extratags": xmp(stitching)}),
        (PIXELS[:256:2, :256:2], {"description": "level=1 mag=10 quality=90"}),
    )


def trestle(folder):
    first = {"description": "OverlapsXY=16 16 8 8", "software": "MedScan v3", "resolution": (0.25, 0.25)}
    return write_pages(folder / "trestle.tif", (PIXELS, first), (PIXELS[:256, :384], {}))


def philips(folder):
    """Level 1 is padded to whole tiles, and one tile is left out."""

    def spacing(size):
        return f'<Attribute Name="DICOM_PIXEL_SPACING" PMSVR="IDoubleArray">"{size}" "{size}"</Attribute>'

    def array(name, kind, *items):
        objects = "".join(f'<DataObject ObjectType="{kind}">{item}</DataObject>' for item in items)
        return f'<Attribute Name="{name}" PMSVR="IDataObjectArray"><Array>{objects}</Array></Attribute>'

    levels = array("PIIM_PIXEL_DATA_REPRESENTATION_SEQUENCE", "PixelDataRepresentation", spacing(25e-5), spacing(5e-4))
    scan = f'<Attribute Name="PIM_DP_IMAGE_TYPE" PMSVR="IString">WSI</Attribute>{spacing(25e-5)}{levels}'
    images = array("PIM_DP_SCANNED_IMAGES", "DPScannedImage", scan)
    text = f'<?xml version="1.0"?><DataObject ObjectType="DPUfsImport">{images}</DataObject>'
    sparse = (None if row == column == 1 else tile for row, column, tile in tiles(PIXELS))
    return write_pages(
        folder / "philips.tiff",
        (sparse, {"shape": PIXELS.shape, "dtype": "u1", "description": text, "software": "Philips DP v1.0"}),
        (np.pad(PIXELS[::2, ::2], [(0, 64), (0, 0), (0, 0)]), {"subfiletype": 1, "description": "level=1"}),
    )


def argos(folder):
    text = "<Argos.Scan.Metadata><MinZ>0</MinZ><MaxZ>0</MaxZ></Argos.Scan.Metadata>"
    first = {"extratags": [(65000, "s", 0, text, True)], "resolution": (40000, 40000), "resolutionunit": "centimeter"}
    return write_pages(folder / "argos.avs", (PIXELS, first), (PIXELS[::2, ::2], {}))


def huron(folder):
    first = {"extratags": [(271, "s", 0, "Huron LE", True)], "description": "Resolution = 0.25 um"}
    first |= {"resolution": (40000, 40000), "resolutionunit": "centimeter"}
    return write_pages(folder / "huron.tif", (PIXELS, first), (PIXELS[::2, ::2], {"subfiletype": 1}))


def mirax(folder):
    """Photographs that overlap, of which one was not taken."""
    (data := folder / "mirax").mkdir()
    stored, records = b"", []
    for row, column, tile in tiles(PIXELS):
        if (row, column) != (1, 1):
            records += [row * 6 + column, len(stored), len(encoded := jpeg(tile)), 0]
            stored += encoded
    (data / "Data0000.dat").write_bytes(stored)
    head = b"01.02" + b"a" * 32
    at = len(head)  # two roots, the level's entry, its empty first page, and its page of records
    words = [at + 8, 0, at + 12, 0, at + 20, len(records) // 4, 0, *records]
    (data / "Index.dat").write_bytes(head + np.array(words, "<i4").tobytes())
    settings = f"""[GENERAL] SLIDE_VERSION=1.9 SLIDE_ID={"a" * 32} IMAGENUMBER_X=6 IMAGENUMBER_Y=5
        OBJECTIVE_MAGNIFICATION=20 CameraImageDivisionsPerSide=1
        [HIERARCHICAL] INDEXFILE=Index.dat HIER_COUNT=1 NONHIER_COUNT=1 HIER_0_NAME=Slide~zoom~level HIER_0_COUNT=1
        HIER_0_VAL_0=ZoomLevel_0 HIER_0_VAL_0_SECTION=LEVEL NONHIER_0_NAME=Other NONHIER_0_COUNT=1 NONHIER_0_VAL_0=Other
        [DATAFILE] FILE_COUNT=1 FILE_0=Data0000.dat
        [LEVEL] IMAGE_FORMAT=JPEG IMAGE_FILL_COLOR_BGR=16777215 IMAGE_CONCAT_FACTOR=0 DIGITIZER_WIDTH={TILE}
        DIGITIZER_HEIGHT={TILE} OVERLAP_X=10.5 OVERLAP_Y=7.25 MICROMETER_PER_PIXEL_X=0.25 MICROMETER_PER_PIXEL_Y=0.25"""
    (data / "Slidedat.ini").write_text("\r\n".join(settings.split()).replace("~", " "), "utf-8-sig")
    (path := folder / "mirax.mrxs").write_bytes(jpeg(PIXELS[::8, ::8]))
    return path


def _hamamatsu(path, section, *lines):
    sizes = ["NoLayers=1", "SourceLens=20", f"PhysicalWidth={768 * 250}", f"PhysicalHeight={640 * 250}"]
    path.write_text("\r\n".join([f"[{section}]", *sizes, *lines, ""]))
    return path


def vms(folder):
    for name, pixels in {"left": PIXELS[:, :512], "right": PIXELS[:, 512:], "map": PIXELS[::8, ::8]}.items():
        (folder / f"{name}.jpg").write_bytes(jpeg(pixels, restart_marker_blocks=4))
    lines = ["NoJpegColumns=2", "NoJpegRows=1", "ImageFile=left.jpg", "ImageFile(1,0)=right.jpg", "MapFile=map.jpg"]
    return _hamamatsu(folder / "slide.vms", "Virtual Microscope Specimen", *lines)


def vmu(folder):
    """Samples of 12 bits, in columns."""
    for name, pixels in {"image": PIXELS, "map": PIXELS[::8, ::8]}.items():
        height, width, _ = pixels.shape
        columns = np.stack(np.split(pixels.astype("<u2") * 16, width // 32, axis=1)).astype("<u2")
        (folder / f"{name}.ngr").write_bytes(struct.pack("<4s3i8xi", b"GN", width, height, 32, 28) + columns.tobytes())
    lines = ["ImageFile=image.ngr", "MapFile=map.ngr", "BitsPerPixel=36", "PixelOrder=RGB"]
    return _hamamatsu(folder / "slide.vmu", "Uncompressed Virtual Microscope Specimen", *lines)


def sakura(folder):
    """A JPEG for each colour of each tile, in SQLite."""
    header = struct.pack("<3I", TILE, 768, 640).ljust(16, b"\0") + struct.pack("<I", 1).ljust(32, b"\0")
    rows = [("++MagicBytes", b"SVGigaPixelImage"), ("Header", header)]
    rows += [
        (f"T;{column * TILE}|{row * TILE};1;{colour};0", jpeg(tile[..., colour]))
        for row, column, tile in tiles(PIXELS[:256])
        for colour in range(3)
    ]
    with closing(sqlite3.connect(path := folder / "sakura.svslide")) as database, database:
        database.executescript("""
            PRAGMA synchronous = OFF;
            CREATE TABLE DataManagerSQLiteConfigXPO AS SELECT 'blobs' AS TableName;
            CREATE TABLE SVSlideDataXPO AS SELECT 1 AS OID;
            CREATE TABLE SVHRScanDataXPO AS SELECT 1 AS ParentSlide, 0.00025 AS ResolutionMmPerPix;
            CREATE TABLE blobs (id TEXT PRIMARY KEY, data BLOB);""")
        database.executemany("INSERT INTO blobs VALUES (?, ?)", rows)
    return path


def _item(**attributes):
    item = pydicom.Dataset()
    item.update(attributes)
    return item


def dicom(folder, series="2.25.1"):
    """An instance for each of two levels. The coarser one is returned."""
    for step, origin in ((1, "NONE"), (2, "RESAMPLED")):
        pixels = PIXELS[::step, ::step]
        frames = [jpeg(tile) for *_, tile in tiles(pixels)]
        measures = _item(PixelMeasuresSequence=[_item(PixelSpacing=[0.00025 * step] * 2)])
        instance = _item(
            SOPClassUID=pydicom.uid.VLWholeSlideMicroscopyImageStorage,
            SOPInstanceUID=f"{series}.{step}",
            SeriesInstanceUID=series,
            ImageType=["ORIGINAL" if step == 1 else "DERIVED", "PRIMARY", "VOLUME", origin],
            DimensionOrganizationType="TILED_FULL",
            PhotometricInterpretation="YBR_FULL_422",
            NumberOfFrames=len(frames),
            TotalPixelMatrixRows=pixels.shape[0],
            TotalPixelMatrixColumns=pixels.shape[1],
            SharedFunctionalGroupsSequence=[measures],
            PixelData=encapsulate(frames),
        )
        instance.update({"Rows": TILE, "Columns": TILE, "SamplesPerPixel": 3, "PlanarConfiguration": 0})
        instance.update({"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelRepresentation": 0})
        instance.file_meta = pydicom.FileMetaDataset(_item(TransferSyntaxUID=pydicom.uid.JPEGBaseline8Bit))
        instance.save_as(path := folder / f"{series}-{step}.dcm", enforce_file_format=True)
    return path


def zeiss(folder, sizes=""):
    """Two uncompressed frames of blue, green and red, with a gap between them."""

    def segment(name, body):
        return struct.pack("<16s2q", name, len(body), len(body)) + body

    blocks, entries, start = b"", b"", 32 + 512
    for number, (y, x) in enumerate([(0, 0), (340, 468)]):
        entry = struct.pack("<2siqii6xi", b"DV", 3, start + len(blocks), 0, 0, 4)
        for axis, first, size in ((b"X", x, 300), (b"Y", y, 300), (b"C", 0, 1), (b"M", number, 1)):
            entry += struct.pack("<4siifi", axis, first, size, 0, size)
        data = PIXELS[y : y + 300, x : x + 300, ::-1].tobytes()
        blocks += segment(b"ZISRAWSUBBLOCK", (struct.pack("<iiq", 0, 0, len(data)) + entry).ljust(256, b"\0") + data)
        entries += entry
    distances = "".join(f'<Distance Id="{axis}"><Value>2.5e-7</Value></Distance>' for axis in "XY")
    text = (
        f"<ImageDocument><Metadata><Information><Image><SizeX>768</SizeX><SizeY>640</SizeY>{sizes}</Image>"
        f"</Information><Scaling><Items>{distances}</Items></Scaling></Metadata></ImageDocument>"
    ).encode()
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", 2) + entries)
    places = start + len(blocks), start + len(blocks) + len(directory)
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(text)) + text)
    fields = struct.pack("<2i8x32xiqqiq", 1, 0, 0, *places, 0, places[1] + len(metadata))
    header, attachments = segment(b"ZISRAWFILE", fields.ljust(512, b"\0")), segment(b"ZISRAWATTDIR", bytes(256))
    (path := folder / "zeiss.czi").write_bytes(header + blocks + directory + metadata + attachments)
    return path


BUILDERS = (aperio, argos, dicom, huron, leica, mirax, philips, sakura, trestle, ventana, vms, vmu, zeiss)
