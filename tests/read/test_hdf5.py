"""HDF5 datasets, and Imaris."""

import json
import pickle

import h5py
import imagecodecs
import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import picture
from tiledthresh.block import Region
from tiledthresh.errors import DamagedError, InputError, UsageError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.rasters.raster import Request

VOLUME = np.random.default_rng(0).integers(0, 60000, (6, 70, 90)).astype("u2")


def opened(source, **options):
    return open_dataset(source, Reading(**options))


def read(dataset, region=None):
    """On the axes band, t, z, y, x, as a worker would."""
    raster = pickle.loads(pickle.dumps(dataset.raster))
    t, c, z, y, x = raster.shape
    return raster.gather(Request(range(t), range(z), tuple(range(c)), region or Region(0, y, 0, x), {}))


def same(dataset, values):
    return np.array_equal(read(dataset).values.squeeze(), values)


def write(path, values=VOLUME, attrs=(), **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=values, **options).attrs.update(attrs)
    return path


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">i2", ">f4", "f8", "?"])
@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "gzip"}, {"compression": "gzip", "shuffle": True}, {"compression": "lzf", "fletcher32": True}],
)
def test_every_storage_gives_the_values(tmp_path, dtype, options):
    values = VOLUME.astype(dtype)
    dataset = opened(write(tmp_path / "v.h5", values, chunks=(4, 50, 64) if options else None, **options))
    assert dataset.grid.axes == "zyx"
    assert np.array_equal(read(dataset, Region(3, 66, 7, 81)).values[0, 0], values[:, 3:66, 7:81])


@pytest.mark.parametrize(("number", "codec"), [(32001, "blosc"), (32004, "lz4h5"), (32015, "zstd"), (307, "bz2")])
def test_plugin_filters_with_skipped_and_unwritten_chunks(tmp_path, number, codec):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        options = {"compression": number, "allow_unknown_filter": True, "fillvalue": 7}
        data = file.create_dataset("data", VOLUME.shape, "u2", chunks=(2, 70, 90), **options)
        data.id.write_direct_chunk((0, 0, 0), getattr(imagecodecs, f"{codec}_encode")(VOLUME[:2].tobytes()))
        data.id.write_direct_chunk((2, 0, 0), VOLUME[2:4].tobytes(), filter_mask=1)
    assert same(opened(tmp_path / "v.h5"), np.concatenate([VOLUME[:4], np.full((2, 70, 90), 7)]))


def test_an_unknown_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file.create_dataset("data", (9, 9), "u2", compression=39999, allow_unknown_filter=True)
    with pytest.raises(InputError, match="filter 39999"):
        opened(tmp_path / "v.h5")


@pytest.mark.parametrize("chunks", [(6, 35, 90), (1, 35, 90)])
def test_a_damaged_chunk_leaves_the_others(tmp_path, chunks):
    with h5py.File(write(tmp_path / "v.h5", chunks=chunks, compression="gzip"), "r+") as file:
        file["data"].id.write_direct_chunk((0, 35, 0), b"not deflate")
    dataset = opened(tmp_path / "v.h5")
    with pytest.raises(DamagedError, match=r"v\.h5.*\(0, 35, 0\)"):
        read(dataset, Region(35, 70, 0, 90))
    assert np.array_equal(read(dataset, Region(0, 35, 0, 90)).values[0, 0], VOLUME[:, :35])


@pytest.mark.parametrize(
    "tags",
    [
        {"axistags": json.dumps({"axes": [{"key": key} for key in "xyz"]})},
        {"DIMENSION_LABELS": list("xyz")},
        {"axes": "XYZ"},
    ],
)
def test_axis_tags_and_voxel_size(tmp_path, tags):
    dataset = opened(write(tmp_path / "v.h5", VOLUME.T, {**tags, "element_size_um": np.float32([2, 0.4, 0.5])}))
    assert same(dataset, VOLUME)
    assert dataset.grid.pixel_size == {"z": (2, "micrometer"), "y": (0.4, "micrometer"), "x": (0.5, "micrometer")}


def test_choosing_an_array_or_a_plane(tmp_path):
    with h5py.File(path := tmp_path / "v.mat", "w", userblock_size=512) as file:
        file["a/points"], file["b c"], file["a/loop"], file["0"] = VOLUME[0], VOLUME, file, np.ones((2, 2, 2, 2))
    assert same(opened(path), VOLUME) and "'b c' was taken" in opened(path).warnings[0]
    assert same(opened(path, series=0), VOLUME[0]) and same(opened(path, array="/a/points"), VOLUME[0])
    assert np.array_equal(read(opened(path, array="b_c", channel=4)).values[4, 0, 0], VOLUME[4])
    assert tt.open(path, channel=4).shape == VOLUME[4].shape
    with pytest.raises(InputError, match="it has a/points, b c"):
        opened(path, array="d")


def test_a_virtual_dataset_needs_its_members(tmp_path):
    layout = h5py.VirtualLayout(VOLUME.shape, "u2")
    layout[:] = h5py.VirtualSource(write(tmp_path / "part.h5").name, "data", VOLUME.shape)
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    dataset = opened(tmp_path / "v.h5")
    assert same(dataset, VOLUME) and [each.name for each in dataset.files] == ["v.h5", "part.h5"]
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match=r"part\.h5, which is missing"):
        opened(tmp_path / "v.h5")


def test_what_gdal_places_stays_with_it(tmp_path):
    description = """GROUP=GridStructure
        GROUP=GRID_1
            GridName="g"
            XDim=130
            YDim=90
            UpperLeftPointMtrs=(100,500)
            LowerRightMtrs=(1400,-400)
            Projection=HE5_GCTP_UTM
            ZoneCode=33
            SphereCode=12
            GridOrigin=HE5_HDFE_GD_UL
            GROUP=DataField
                OBJECT=DataField_1
                    DataFieldName="v"
                    DimList=("YDim","XDim")
                END_OBJECT=DataField_1
            END_GROUP=DataField
        END_GROUP=GRID_1
    END_GROUP=GridStructure
    END
    """
    with h5py.File(path := tmp_path / "v.h5", "w") as file:
        file["HDFEOS/GRIDS/g/Data Fields/v"] = picture()
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(description)
    assert opened(path).grid.georeference.transform == (10, 0, 100, 0, -10, 500)
    assert opened(write(tmp_path / "v.nc", picture())).format == "netCDF"


def test_from_a_server(tmp_path, http):
    write(tmp_path / "v.h5", chunks=(6, 70, 45), compression="gzip")
    assert same(opened(f"{http.url}/v.h5"), VOLUME)


def test_an_open_dataset_reaches_other_processes_or_says_why_not(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        assert same(opened(file.create_dataset("data", data=VOLUME)), VOLUME)
    with h5py.File("memory", "w", driver="core", backing_store=False) as file:
        data = file.create_dataset("data", data=VOLUME)
        assert np.array_equal(tt.threshold(data).compute(), tt.threshold(VOLUME).compute())
        with pytest.raises(UsageError, match="pass its path"):
            pickle.dumps(opened(data).raster.graph)


def test_imaris(tmp_path):
    def describe(group, **attributes):
        group.attrs.update({key: np.frombuffer(str(value).encode(), "S1") for key, value in attributes.items()})

    values = np.array([[VOLUME, VOLUME // 2], [VOLUME // 3, VOLUME // 4]])
    with h5py.File(path := tmp_path / "v.ims", "w") as file:
        for level, t, c in np.ndindex(2, 2, 2):
            own = values[t, c, :, :: level + 1, :: level + 1]
            group = file.create_group(f"DataSet/ResolutionLevel {level}/TimePoint {t}/Channel {c}")
            group.create_dataset("Data", data=np.pad(own, (0, 5)), compression="gzip")
            describe(group, **dict(zip(("ImageSizeZ", "ImageSizeY", "ImageSizeX"), own.shape, strict=True)))
        extents = {"ExtMin0": 10, "ExtMax0": 55, "ExtMin1": 0, "ExtMax1": 70, "ExtMin2": -6, "ExtMax2": 6}
        describe(file.create_group("DataSetInfo/Image"), Unit="nm", **extents)
        describe(file.create_group("DataSetInfo/Channel 1"), Name="α-tubulin")  # noqa: RUF001
    full, half = opened(path), opened(path, level=1)
    assert same(full, values.swapaxes(0, 1)) and same(half, values.swapaxes(0, 1)[..., ::2, ::2])
    assert (full.grid.axes, full.names, full.levels) == ("tczyx", ("", "α-tubulin"), ((70, 90), (35, 45)))  # noqa: RUF001
    assert half.grid.pixel_size == {"z": (2, "nanometer"), "y": (2, "nanometer"), "x": (1, "nanometer")}
