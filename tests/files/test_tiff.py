import json

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import Image, ReadOptions, check_writable, encode_image, open_image, read_image
from tests.files.helpers import (
    GEO_TAGS,
    noise,
    open_pillow,
    open_tiff,
    pillow_bytes,
    plain,
    rewritten,
    tiff_bytes,
    tool,
)

GREY = {"photometric": "minisblack"}


def test_a_palette_holds_colours():
    indices, table = noise((5, 6)), noise((3, 256))
    image = read_image(tiff_bytes(indices, colormap=table.astype("u2") * 257))
    assert_array_equal(image.pixels[0], table.T[indices], strict=True)


def test_the_nodata_of_a_palette_is_an_index():
    file = tiff_bytes(
        np.uint8([[3, 4]]), colormap=noise((3, 256), "u2"), extratags=[(42113, "s", 0, "3")]
    )
    assert np.isnan(read_image(rewritten(file)).values()[0, 0]).tolist() == [
        [True] * 3,
        [False] * 3,
    ]


def test_an_imagej_palette_is_a_display_table():
    counts, table = noise((5, 6)), noise((3, 256), "u2")
    with open_tiff(rewritten(tiff_bytes(counts, colormap=table, imagej=True))) as tiff:
        assert_array_equal(tiff.asarray(), counts)
        assert_array_equal(tiff.pages[0].colormap, table)


def test_min_is_white_looks_the_same():
    ink = noise((5, 6))
    file = tiff_bytes(ink, photometric="miniswhite")
    for format in ("png", "tiff"):
        assert_array_equal(open_pillow(rewritten(file, format)), 255 - ink)
    assert_array_equal(open_tiff(rewritten(file)).asarray(), ink)
    missing = np.isnan(read_image(file, ReadOptions(nodata=(float(ink[0, 0]),))).values())
    assert_array_equal(missing[0, ..., 0], ink == ink[0, 0])


@pytest.mark.parametrize(("photometric", "colour", "bands"), [(5, "cmyk", 4), (8, "lab", 3)])
def test_cmyk_and_lab_keep_their_label(photometric, colour, bands):
    samples = noise((5, 6, bands))
    file = tiff_bytes(samples, photometric=photometric)
    header = read_image(file).header
    assert (header.colour, header.has_alpha) == (colour, False)
    with open_tiff(rewritten(file)) as tiff:
        assert tiff.pages[0].photometric == photometric
        assert_array_equal(tiff.asarray(), samples)
    with pytest.raises(InputError, match=r"\.tif"):
        check_writable(header, "png")


def test_lab_has_no_jump_at_neutral():
    file = tiff_bytes(np.uint8([[[50, 255, 255], [50, 0, 0], [50, 1, 1]]]), photometric="cielab")
    assert np.diff(read_image(file).values()[0, 0, :, 1]).tolist() == [1, 1]


def test_ycbcr_becomes_rgb():
    picture = PIL.Image.fromarray(noise((5, 6, 3))).convert("YCbCr")
    image = read_image(pillow_bytes(picture, "TIFF"))
    assert_allclose(image.values()[0], np.asarray(picture.convert("RGB")), atol=1.5)


@pytest.mark.parametrize("bits", [1, 4, 12])
def test_odd_bit_depths_are_kept(bits, tmp_path):
    peak = 2**bits - 1
    values = noise((1, 5, 7, 1), "u2" if bits > 8 else "u1", top=peak)
    path = tmp_path / "a.tif"
    path.write_bytes(encode_image(plain(values, peak=float(peak)), "tiff"))
    assert_array_equal(tifffile.imread(path), values[0, ..., 0])
    assert f"Bits/Sample: {bits}\n" in tool("tiffinfo", "-D", path)
    tool("tiffcp", "-c", "none", path, tmp_path / "b.tif")
    image = read_image(tmp_path / "b.tif")
    assert image.header.peak == peak
    assert_array_equal(image.pixels, values, strict=True)


def test_planar_rgb_is_not_a_stack():
    array = noise((3, 5, 6))
    planar = tiff_bytes(array, photometric="rgb", planarconfig="separate", metadata=None)
    stack = tiff_bytes(array, metadata=None, **GREY)
    for file, shape, axes in [(planar, (1, 5, 6, 3), "SYX"), (stack, (3, 5, 6, 1), "IYX")]:
        with open_image(file) as source:
            assert (source.header.shape, source.warnings) == (shape, [])
        assert open_tiff(rewritten(file)).series[0].axes == axes
        assert_array_equal(open_tiff(rewritten(file)).asarray(), array)


def test_a_stack_written_page_by_page_is_whole():
    frames = noise((5, 4, 6))
    assert_array_equal(read_image(tiff_bytes(*frames)).pixels[..., 0], frames)


def test_a_page_cut_from_a_stack_is_read_with_a_warning():
    file = tiff_bytes(noise((40, 60)), description="ImageJ=1.53\nimages=9\nslices=9", metadata=None)
    with open_image(file) as source:
        assert source.header.shape == (1, 40, 60, 1)
        assert "does not match" in source.warnings[0]


def test_pages_of_different_sizes_are_images_of_their_own():
    pages = noise((4, 6)), noise((5, 7))
    with pytest.raises(InputError, match="holds 2 images"):
        open_image(tiff_bytes(*pages))
    for index, page in enumerate(pages):
        image = read_image(tiff_bytes(*pages), ReadOptions(image=index))
        assert_array_equal(image.pixels[0, ..., 0], page)


def test_overviews_and_masks_are_not_frames(tmp_path):
    pixels, valid = noise((8, 10)), noise((8, 10)) > 90
    kinds = [{}, {"subfiletype": 4, "photometric": 4}, {"subfiletype": 1}]
    file = tiff_bytes(pixels, valid, pixels[::2, ::2], options=kinds, metadata=None)
    assert_array_equal(read_image(file).values()[0, ..., 0], np.where(valid, pixels, np.nan))
    assert_array_equal(np.asarray(open_pillow(rewritten(file, "png")))[..., 1], 255 * valid)
    (tmp_path / "a.tif").write_bytes(rewritten(file))
    tool("gdal_translate", "-b", "mask", tmp_path / "a.tif", tmp_path / "mask.tif")
    assert_array_equal(tifffile.imread(tmp_path / "mask.tif") > 0, valid)


def test_a_leading_thumbnail_is_not_the_image():
    pixels = noise((8, 10))
    file = tiff_bytes(pixels[::2, ::2], pixels, options=[{"subfiletype": 1}, {}], metadata=None)
    assert_array_equal(read_image(file).pixels[0, ..., 0], pixels)


def test_zero_is_nodata_only_if_the_tag_says_so():
    pixels = np.uint8([[0, 1]])
    assert not np.isnan(read_image(tiff_bytes(pixels)).values()).any()
    tagged = tiff_bytes(pixels, extratags=[(42113, "s", 0, "0")])
    assert np.isnan(read_image(tagged).values()).ravel().tolist() == [True, False]
    assert open_tiff(rewritten(tagged)).pages[0].tags[42113].value == "0"


def test_a_float_nodata_is_matched_as_stored():
    file = tiff_bytes(np.float32([[-3.4e38, 1]]), extratags=[(42113, "s", 0, "-3.4e+38")])
    assert np.isnan(read_image(rewritten(file)).values()).ravel().tolist() == [True, False]


def test_a_nodata_option_that_cannot_match_is_reported():
    with open_image(tiff_bytes(noise((2, 2))), ReadOptions(nodata=(-1.0,))) as source:
        assert source.header.nodata == ()
        assert "--nodata -1" in source.warnings[0]


def test_tagged_alpha_can_be_a_band():
    samples = noise((5, 6, 4))
    file, options = (
        tiff_bytes(samples, photometric="rgb", extrasamples=[2]),
        ReadOptions(alpha="band"),
    )
    assert_array_equal(read_image(file).alpha[0], samples[..., 3])
    assert_array_equal(read_image(file, options).values()[0], samples)
    page = open_tiff(rewritten(file, "tiff", options)).pages[0]
    assert (page.photometric, page.extrasamples) == (2, (0,))


def test_associated_alpha_is_smoothed_straight():
    samples = np.uint8([[[40, 20, 10, 51], [0, 0, 0, 0]]])
    file = tiff_bytes(samples, photometric="rgb", extrasamples=[1])
    assert_allclose(read_image(file).values()[0, 0, 0], [200, 100, 50])
    assert open_pillow(rewritten(file, "png")).getpixel((0, 0)) == (200, 100, 50, 51)
    with open_tiff(rewritten(file)) as tiff:
        assert tiff.pages[0].extrasamples == (1,)
        assert_array_equal(tiff.asarray(), samples)


@pytest.mark.parametrize(("frames", "bands"), [(3, 1), (4, 1), (1, 2), (1, 5), (2, 3)])
def test_frames_are_pages_and_bands_are_samples(frames, bands, tmp_path):
    path = tmp_path / "a.tif"
    path.write_bytes(encode_image(plain(noise((frames, 6, 7, bands))), "tiff"))
    report = tool("tiffinfo", "-D", path)
    assert report.count("Image Width: 7 Image Length: 6") == frames
    assert report.count(f"Samples/Pixel: {bands}\n") == frames
    assert ("RGB" in report) == (bands == 3)


@pytest.mark.parametrize(
    ("axes", "order"),
    [("TYX", (0, 1, 2, 3)), ("CYX", (3, 1, 2, 0)), ("yxc", (3, 0, 1, 2)), ("YXZ", (2, 0, 1, 3))],
)
def test_axes_settle_an_ambiguous_file(axes, order):
    array = noise((3, 5, 6))
    file = tiff_bytes(array, **GREY)
    with open_image(file) as source:
        assert "--axes CYX" in source.warnings[0]
    expected = array[..., None].transpose(order)
    with open_image(file, ReadOptions(axes=axes)) as source:
        assert source.warnings == []
        assert_array_equal(source.read(columns=slice(1, 4)).pixels, expected[:, :, 1:4])
    with open_image(rewritten(file, "tiff", ReadOptions(axes=axes))) as source:
        assert source.warnings == []
        assert_array_equal(source.read().pixels, expected)


def test_bands_saved_as_narrow_pages_are_bands():
    array = noise((20, 30, 5))
    with open_image(tiff_bytes(array, **GREY)) as source:
        assert "--axes" in source.warnings[0]
        assert_array_equal(source.read().pixels[0], array)


def test_wrong_axes_are_refused():
    with pytest.raises(OptionError, match="--axes"):
        ReadOptions(axes="TY")
    with pytest.raises(InputError, match=r"has 2 \(4 × 6\)"):
        open_image(tiff_bytes(noise((4, 6))), ReadOptions(axes="TYX"))


@pytest.mark.parametrize("byteorder", "<>")
def test_imagej_axes_spacing_and_labels_are_kept(byteorder):
    array = noise((2, 3, 2, 5, 6), "u2")
    metadata = {"axes": "TZCYX", "spacing": 1.5, "unit": "um", "Labels": list("abcdefghijkl")}
    file = tiff_bytes(array, imagej=True, byteorder=byteorder, resolution=(2, 2), metadata=metadata)
    image = read_image(file)
    assert (image.header.stack, image.header.frame_spacing) == ((("T", 2), ("Z", 3)), 3)
    assert_array_equal(image.pixels, np.moveaxis(array, 2, -1).reshape(6, 5, 6, 2))
    with open_tiff(rewritten(file)) as tiff:
        assert tiff.imagej_metadata == open_tiff(file).imagej_metadata
        assert tiff.series[0].dataoffset is not None
        assert tiff.pages[0].resolution == (2, 2)
        assert_array_equal(tiff.asarray(), array)


def test_an_imagej_stack_with_one_directory_is_whole():
    array = noise((5, 20, 30), "u2")
    file = tiff_bytes(array, imagej=True, truncate=True, metadata={"axes": "ZYX"})
    assert_array_equal(read_image(file).pixels[..., 0], array)
    with pytest.raises(InputError, match="truncated"):
        open_image(file[:-1500])


def ome_file(array):
    metadata = {
        "axes": "CZYX",
        "PhysicalSizeX": 0.5,
        "PhysicalSizeZ": 2000,
        "PhysicalSizeZUnit": "nm",
    }
    return tiff_bytes(
        array, ome=True, metadata=metadata | {"Channel": {"Name": ["a", "b"]}}, **GREY
    )


def test_ome_axes_spacing_and_channels_are_kept():
    array = noise((2, 3, 5, 6), "u2")
    image = read_image(ome_file(array))
    assert image.header.frame_spacing == pytest.approx(4)
    assert_array_equal(image.pixels, np.moveaxis(array, 0, -1))
    result = image.with_values(image.values(), image.header.converted("f4"))
    with open_tiff(encode_image(result, "tiff")) as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", "CZYX")
        assert_array_equal(tiff.asarray(), array.astype("f4"), strict=True)
        for kept in ('Name="b"', 'PhysicalSizeZ="2000"', 'Type="float"'):
            assert kept in tiff.ome_metadata


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_derived_stacks_describe_themselves(kind):
    array = noise((2, 3, 5, 6), "u2")
    imagej = tiff_bytes(array.swapaxes(0, 1), imagej=True, metadata={"axes": "ZCYX"})
    header = read_image(ome_file(array) if kind == "ome" else imagej).header
    for derived in (
        header.for_map(1),
        header.for_map(2),
        header.with_frames(4),
        header.with_frames(1),
    ):
        pixels = noise(derived.shape, derived.dtype)
        file = encode_image(Image(derived, pixels), "tiff")
        assert open_tiff(file).series[0].kind == kind
        with open_image(file) as source:
            assert source.warnings == []
            assert_array_equal(source.read().pixels, pixels)


@pytest.mark.parametrize("raster_type", [1, 2], ids=["area", "point"])
def test_images_and_maps_are_georeferenced(raster_type, tmp_path):
    keys = (*GEO_TAGS[2][3][:11], raster_type, *GEO_TAGS[2][3][12:])
    items = '<Item name="STATISTICS_MEAN" sample="0">3</Item><Item name="site">dune</Item>'
    notes = (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")
    file = tiff_bytes(noise((5, 6)), extratags=[*GEO_TAGS[:2], (34735, "H", 16, keys), notes])
    image = read_image(file)
    angles = image.with_values(image.values(), image.header.for_map(1))
    assert image.header.geo.epsg == 32631
    assert "georeference" in check_writable(image.header, "png")[0]
    for data, statistics in [
        (file, True),
        (rewritten(file), False),
        (encode_image(angles, "tiff"), False),
    ]:
        (tmp_path / "a.tif").write_bytes(data)
        report = tool("gdalinfo", "-json", tmp_path / "a.tif")
        assert tuple(json.loads(report)["geoTransform"]) == image.header.geo.transform
        assert "32631" in report and "dune" in report
        assert ("STATISTICS_MEAN" in report) == statistics


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_pixel_keeps_its_place_on_the_ground(orientation):
    pixels = np.zeros((5, 7), "u1")
    pixels[1, 2] = 1
    image = read_image(
        rewritten(tiff_bytes(pixels, extratags=[*GEO_TAGS, (274, "H", 1, orientation)]))
    )
    row, column = np.argwhere(image.pixels[0, ..., 0])[0] + 0.5
    ground = np.reshape(image.header.geo.transform, (2, 3)) @ [1, column, row]
    assert ground.tolist() == [500_000 + 2.5 * 2, 4_000_000 - 1.5 * 3]
