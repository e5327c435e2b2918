"""ImageJ and OME files, as ImageJ, ome-types and tifffile read them."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.files import open_image, read_image
from aniso_cli.files.tiff import container
from tests.files.helpers import noise, tiff_bytes, tool
from tests.files.readers import CHANGE, COPY, imagej_readings, ome_model, warnings_of

GREY = {"photometric": "minisblack"}
SLICES = np.arange(1, 6)[:, None, None] * np.full((6, 7), 257)
SPACING = {"axes": "ZYX", "spacing": 1.5, "unit": "um"}


def imagej_stack(name, dtype="u2", **metadata):
    array = SLICES.astype(dtype)
    tifffile.imwrite(name, array, imagej=True, resolution=(2, 2), metadata=SPACING | metadata)


def holed(name, **kind):
    array = SLICES.astype("f4")
    array[np.arange(5), 3, np.arange(5)] = np.nan
    tifffile.imwrite(name, array, metadata={"axes": "ZYX"}, **kind)
    return array


@pytest.mark.parametrize("compression", ["none", "deflate"])
@pytest.mark.parametrize("kind", ["imagej", "ome", "shaped"])
def test_holes_in_integers_leave_the_slices_in_place(aniso, kind, compression):
    array = holed("in.tif", **{kind: True})
    run = aniso(f"{COPY} in.tif -o out.tif --dtype uint16 --compression {compression}")
    assert ["mask" in warning for warning in warnings_of(run)] == [True] * (kind != "shaped")
    with tifffile.TiffFile("out.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == (kind, "ZYX")
        assert_array_equal(tiff.asarray(), np.nan_to_num(array))
    assert_array_equal(read_image(Path("out.tif")).values()[..., 0], array)
    assert tool("tiffinfo", "-D", "out.tif").count("Bits/Sample: 16") == 5


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_masks_between_the_slices_as_in_old_outputs_are_read(kind, tmp_path):
    array = holed(tmp_path / "a.tif", **{kind: True})
    pages = [page for one in array for page in (np.nan_to_num(one), np.isfinite(one))]
    options = [{}, {"subfiletype": 4, "photometric": 4}] * 5
    options[0] = {"description": tifffile.tiffcomment(tmp_path / "a.tif")}
    image = read_image(tiff_bytes(*pages, options=options, metadata=None))
    assert image.header.stack == (("Z", 5),)
    assert_array_equal(image.values()[..., 0], array)


def test_imagej_reads_the_same_quantities_in_each_slice(aniso, monkeypatch):
    functions = {
        "line": {"cf": 0, "c0": -53, "c1": 0.2},
        "parabola": {"cf": 1, "c0": 1, "c1": 0.1, "c2": 0.001},
        "exponential": {"cf": 4, "c0": 3, "c1": 0.001},
        "power": {"cf": 5, "c0": 3, "c1": 0.5},
        "log": {"cf": 6, "c0": 3, "c1": 0.5},
        "rodbard": {"cf": 7, "c0": 1, "c1": 2, "c2": 700, "c3": 90},
        "decay": {"cf": 11, "c0": 30, "c1": 0.002, "c2": 4},
    }
    runs = dict.fromkeys(functions, "--dtype uint8")
    for name, function in functions.items():
        imagej_stack(f"{name}.tif", **function, vunit="K", min=257.0, max=2570.0)
    for name in ("lzw", "deflate", "large"):
        imagej_stack(f"{name}.tif", min=0.0, max=2570.0)
        runs[name] = f"--compression {name}".replace("large", "none")
    for name, options in runs.items():
        if name == "large":
            monkeypatch.setattr(container, "CLASSIC_LIMIT", 2000)
        assert not warnings_of(aniso(f"{COPY} {name}.tif -o out/ {options}"))
    with tifffile.TiffFile("out/large.tif") as tiff:
        assert (tiff.is_bigtiff, len(tiff.pages)) == (False, 1)
        assert_array_equal(tiff.asarray(), SLICES)
    assert_array_equal(read_image(Path("out/large.tif")).pixels[..., 0], SLICES)
    holed("holes.tif", imagej=True)
    monkeypatch.setattr(container, "CLASSIC_LIMIT", 2**31)
    aniso(f"{COPY} holes.tif -o out/ --dtype uint16")
    paths = [f"{folder}/{name}.tif" for name in runs for folder in (".", "out")]
    *readings, holes = imagej_readings(*paths, "out/holes.tif")
    assert_allclose(readings[1::2], readings[::2], rtol=1e-5)
    assert readings[1][-1] == pytest.approx(204)
    assert_array_equal(holes[3:], SLICES[:, 0, 0])


def test_a_calibration_that_cannot_follow_is_named(aniso):
    imagej_stack("in.tif", cf=8, c0=1, c1=2, c2=3, c3=4)
    assert "calibration" in warnings_of(aniso(f"{COPY} in.tif -o a.tif --dtype uint8"))[0]
    assert "cf=" not in tifffile.tiffcomment("a.tif")
    assert "calibration" in warnings_of(aniso(f"{COPY} in.tif -o b.tif --dtype float32"))[0]


def test_labels_and_tables_stay_and_ranges_follow_the_type(aniso):
    metadata = {"axes": "CYX", "Labels": ["a", "b"], "Ranges": (0.0, 514.0, 257.0, 771.0)}
    table = noise((3, 256), "u2")
    array = SLICES[:2].astype("u2")
    tifffile.imwrite("in.tif", array, imagej=True, metadata=metadata, colormap=table)
    assert not warnings_of(aniso(f"{COPY} in.tif -o out.tif --dtype uint8"))
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.imagej_metadata["Labels"] == ["a", "b"]
        assert tiff.imagej_metadata["Ranges"] == pytest.approx((0, 2, 1, 3))
        assert_array_equal(tiff.pages[0].colormap, table)


@pytest.mark.parametrize("options", ["--dtype float64", "--compression zstd", "--compression lzw"])
def test_what_imagej_cannot_read_becomes_ome(aniso, monkeypatch, options):
    imagej_stack("in.tif")
    if "lzw" in options:
        monkeypatch.setattr(container, "CLASSIC_LIMIT", 2000)
    [warning] = warnings_of(aniso(f"{COPY} in.tif -o out.tif {options}"))
    assert "OME-TIFF" in warning
    with tifffile.TiffFile("out.tif") as tiff:
        assert not tiff.is_imagej
        assert_array_equal(tiff.asarray(), SLICES)
    pixels = ome_model("out.tif").images[0].pixels
    assert (pixels.size_z, pixels.physical_size_x, pixels.physical_size_z) == (5, 0.5, 1.5)
    assert pixels.physical_size_z_unit.value == "µm"


def test_a_modulo_axis_is_kept(aniso):
    array = noise((2, 3, 6, 7), "u2")
    metadata = {"axes": "THYX", "PhysicalSizeX": 0.25}
    tifffile.imwrite("in.tif", array, ome=True, metadata=metadata, **GREY)
    assert not warnings_of(aniso(f"{COPY} in.tif -o out.tif"))
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.series[0].axes == "THYX"
        assert_array_equal(tiff.asarray(), array)
    assert read_image(Path("out.tif")).header.stack == (("T", 2), ("H", 3))
    pixels = ome_model("out.tif").images[0].pixels
    assert (pixels.size_t, pixels.physical_size_x) == (6, 0.25)


def set_of_files(own):
    """The metadata of five slices, with each of two channels in its own file."""
    planes = "".join(
        f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="{4 - z}" PlaneCount="1">'
        f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c, z in np.ndindex(2, 5)
    ) + "".join(
        f'<Plane TheC="{c}" TheZ="{z}" TheT="0" DeltaT="{c}{z}"/>' for c, z in np.ndindex(2, 5)
    )
    return (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {own}>'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="7" '
        'SizeY="6" SizeZ="5" SizeC="2" SizeT="1" PhysicalSizeX="0.5" PhysicalSizeZ="2">'
        '<Channel ID="Channel:0:0" Name="red"/><Channel ID="Channel:0:1" Name="green"/>'
        f"{planes}</Pixels></Image></OME>"
    )


@pytest.mark.parametrize("known_by", ["uuid", "name", "companion"])
def test_a_stack_whose_channels_are_in_other_files_stays_a_z_stack(aniso, known_by):
    text = set_of_files('UUID="urn:uuid:1"' * (known_by == "uuid"))
    if known_by == "companion":
        Path("set.companion.ome").write_text(text)
        text = '<OME UUID="urn:uuid:1"><BinaryOnly MetadataFile="set.companion.ome"/></OME>'
    name = "c1.ome.tif" if known_by == "name" else "renamed.tif"
    tifffile.imwrite(name, SLICES[::-1].astype("u2"), description=text, metadata=None)
    [warning] = warnings_of(aniso(f"{COPY} {name} -o out.tif"))
    assert "5 of the 10 planes" in warning
    assert_array_equal(tifffile.imread("out.tif"), SLICES)
    pixels = ome_model("out.tif").images[0].pixels
    assert (pixels.size_z, pixels.size_c, pixels.size_t, pixels.physical_size_z) == (5, 1, 1, 2)
    assert [channel.name for channel in pixels.channels] == ["green"]
    assert [(p.the_c, p.delta_t) for p in pixels.planes] == [(0, 10 + z) for z in range(5)]
    with open_image(Path("out.tif")) as source:
        assert (source.header.frame_spacing, source.warnings) == (4, [])


@pytest.mark.parametrize(
    "text",
    [
        '<OME><BinaryOnly MetadataFile="absent.ome"/></OME>',
        "<OME><Image></OME>",
        re.sub('SizeZ="5"', 'SizeZ="five"', set_of_files("")),
    ],
)
def test_ome_metadata_that_cannot_be_used_is_named(aniso, text):
    tifffile.imwrite("in.tif", SLICES.astype("u2"), description=text, metadata=None)
    [warning] = warnings_of(aniso(f"{COPY} in.tif -o out.tif"))
    assert "OME metadata" in warning
    assert_array_equal(tifffile.imread("out.tif"), SLICES)


@pytest.mark.parametrize("kind", ["ome", "shaped"])
def test_a_pyramid_is_made_anew_for_each_plane(aniso, kind):
    array = noise((2, 3, 32, 48), "f4")
    options = [{"subifds": 1, "metadata": {"axes": "CTYX"}}, {"subfiletype": 1}]
    writer = {"ome": True} if kind == "ome" else {}
    small = array[..., ::2, ::2]
    file = tiff_bytes(array, small, options=options, tile=(16, 16), **writer, **GREY)
    Path("in.tif").write_bytes(file)
    assert not warnings_of(aniso(f"{CHANGE} in.tif -o out.tif"))
    with tifffile.TiffFile("out.tif") as tiff:
        [series] = tiff.series
        full, half = (level.asarray() for level in series.levels)
        assert (series.kind, series.axes, series.keyframe.tile) == (kind, "CTYX", (16, 16))
    assert_allclose(half, full.reshape(2, 3, 16, 2, 24, 2).mean(axis=(3, 5)), atol=1e-5)
