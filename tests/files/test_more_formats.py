"""JPEG 2000, AVIF, TGA and the rarer kinds of BMP."""

import io
import json
import struct
from dataclasses import replace

import av
import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageCms
import PIL.ImageOps
import PIL.ImageSequence
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.errors import InputError
from aniso_cli.files import Metadata, check_writable, encode_image, open_image, read_image
from aniso_cli.files.ifd import DOUBLE, Tag
from tests.files.helpers import noise, open_pillow, pillow_bytes, plain, rewritten, tool

PROFILE = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'
LOSSLESS = "-of JP2OpenJPEG -co REVERSIBLE=YES -co QUALITY=100"


def translated(source, name, options=""):
    tool("gdal_translate", "-q", *options.split(), source, source.with_name(name))
    return source.with_name(name)


def gdal_reads(path):
    info = json.loads(tool("gdalinfo", "-json", path))
    return info, tifffile.imread(translated(path, "back.tif", "-co INTERLEAVE=PIXEL"))


def saved_tiff(folder, values):
    tifffile.imwrite(folder / "a.tif", values, photometric="minisblack", planarconfig="contig")
    return folder / "a.tif"


@pytest.mark.parametrize(
    ("dtype", "bands", "bits"), [("u2", 3, 16), ("u2", 5, 12), ("i2", 2, 16), ("u1", 3, 8)]
)
def test_jpeg_2000_keeps_its_depth(dtype, bands, bits, tmp_path):
    values = noise((20, 30, bands), dtype, top=4095 if bits == 12 else None)
    source = translated(saved_tiff(tmp_path, values), "a.jp2", f"{LOSSLESS} -co NBITS={bits}")
    assert_array_equal(read_image(source).pixels[0], values)
    for format in ("jp2", "j2k"):
        (output := tmp_path / f"b.{format}").write_bytes(rewritten(source, format))
        info, back = gdal_reads(output)
        assert_array_equal(back, values)
        assert ("'NBITS': '12'" in str(info)) == (bits == 12)
        assert_array_equal(read_image(output).pixels[0], values)


@pytest.mark.parametrize("boxes", ["GeoJP2=NO", "GMLJP2=NO", "GeoJP2=NO -co GMLJP2V2_DEF=YES"])
@pytest.mark.parametrize(
    ("epsg", "corners"), [(32631, "500000 4000000 500060 3999940"), (4326, "10 50 13 49")]
)
def test_jpeg_2000_keeps_its_georeference(boxes, epsg, corners, tmp_path):
    options = f"{LOSSLESS} -co {boxes} -a_srs EPSG:{epsg} -a_ullr {corners}"
    source = translated(saved_tiff(tmp_path, noise((20, 30, 2))), "a.jp2", options)
    left, top, right, bottom = map(float, corners.split())
    for format in ("jp2", "tiff"):
        (output := tmp_path / f"b.{format}").write_bytes(rewritten(source, format))
        info = json.loads(tool("gdalinfo", "-json", output))
        wanted = left, (right - left) / 30, 0, top, 0, (bottom - top) / 20
        assert info["geoTransform"] == pytest.approx(wanted, abs=1e-9)
        assert info["coordinateSystem"]["wkt"].endswith(f'ID["EPSG",{epsg}]]')


def test_jpeg_2000_names_the_boxes_that_it_drops(tmp_path):
    options = f"{LOSSLESS} -co WRITE_METADATA=YES -mo A=b"
    source = translated(saved_tiff(tmp_path, noise((20, 30, 2))), "a.jp2", options)
    assert "XML boxes" in told(source)


def test_a_georeference_that_is_no_number_is_dropped_aloud():
    tags = Tag.of(33550, DOUBLE, np.inf, 2, 0), Tag.of(33922, DOUBLE, 0, 0, 0, 5, 7, 0)
    file = encode_image(plain(noise((1, 4, 4, 1)), metadata=Metadata(tiff_tags=tags)), "jp2")
    assert read_image(file).header.geo is None
    assert "damaged georeference" in told(file)


def told(source):
    with open_image(source) as opened:
        return " ".join([*opened.warnings, *check_writable(opened.header, "tiff")])


def test_a_jpeg_2000_palette_becomes_colours(tmp_path):
    picture = PIL.Image.fromarray(noise((20, 30)))
    picture.putpalette(noise(768).tobytes())
    picture.save(tmp_path / "a.png")
    source = translated(tmp_path / "a.png", "a.jp2", LOSSLESS)
    assert_array_equal(read_image(source).pixels[0], picture.convert("RGB"))


def test_a_profile_does_not_change_the_samples_of_jpeg_2000():
    swapped = PROFILE.replace(b"rXYZ", b"xXYZ").replace(b"gXYZ", b"rXYZ").replace(b"xXYZ", b"gXYZ")
    image = plain(noise((1, 8, 9, 3)), metadata=Metadata(icc=swapped))
    back = read_image(encode_image(image, "jp2"))
    assert_array_equal(back.pixels, image.pixels)
    assert back.header == image.header


@pytest.mark.parametrize("format", ["jp2", "avif", "tga"])
@pytest.mark.parametrize("shape", [(1, 1), (9, 3), (9, 7, 2), (3, 7, 3), (9, 7, 4)])
def test_colours_and_alpha_are_exact(format, shape):
    file = pillow_bytes(noise(shape), "PNG")
    written = rewritten(file, format)
    assert_array_equal(open_pillow(written).convert("RGBA"), open_pillow(file).convert("RGBA"))
    assert_array_equal(read_image(written).samples(), read_image(file).samples())
    assert read_image(written).header == read_image(file).header


@pytest.mark.parametrize("format", ["jp2", "avif"])
@pytest.mark.parametrize("samples", [3, 4])
def test_photo_metadata_is_kept(format, samples, tmp_path):
    exif = PIL.Image.Exif()
    exif[271] = "Maker"
    xmp = XMP.replace(
        b"/>",
        b'><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description'
        b' xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Model="One"/></rdf:RDF></x:xmpmeta>',
    )
    values = noise((6, 9, samples))
    file = pillow_bytes(values, "TIFF", icc_profile=PROFILE, exif=exif, dpi=(127, 254))
    image = read_image(file)
    header = replace(image.header, metadata=replace(image.header.metadata, xmp=xmp))
    (path := tmp_path / f"a.{format}").write_bytes(
        rewritten(encode_image(replace(image, header=header), format), format)
    )
    [report] = json.loads(tool("exiftool", "-json", path))
    assert (report["Make"], report["Model"]) == ("Maker", "One")
    assert "sRGB" in report["ProfileDescription"]
    assert_array_equal(PIL.Image.open(path), values)
    if format == "jp2":
        assert PIL.Image.open(path).info["dpi"] == pytest.approx((127, 254))


@pytest.mark.parametrize("bits", [10, 12])
def test_avif_keeps_its_depth_and_its_colour_tags(bits):
    values = noise((16, 18, 3), "u2", top=2**bits - 1)
    file = imagecodecs.avif_encode(values, 100, bitspersample=bits, primaries=9, transfer=16)
    image = read_image(bytes(file))
    assert image.header.peak == 2**bits - 1
    assert "colour tags" in check_writable(image.header, "tiff")[0]
    with av.open(io.BytesIO(rewritten(bytes(file), "avif"))) as container:
        frame = next(container.decode(video=0))
    assert (frame.format.name, frame.color_primaries, frame.color_trc) == (f"gbrp{bits}le", 9, 16)
    assert_array_equal(frame.to_ndarray(), values)


def test_an_avif_that_misstates_its_depth_is_refused_or_scaled_to_it():
    pixels = noise((8, 8), "u2", top=1023)
    file = bytearray(imagecodecs.avif_encode(pixels, 100, bitspersample=10))
    file[file.index(b"av1C") + 6] &= ~0x40
    file[file.index(b"pixi") + 9] = 8
    if imagecodecs.avif_decode(bytes(file)).dtype == np.uint8:  # as newer decoders have it
        assert_allclose(read_image(bytes(file)).samples().squeeze(), pixels / 1023 * 255, atol=0.51)
    else:
        with pytest.raises(InputError, match="8 bits that it states"):
            read_image(bytes(file))


def test_sixteen_bits_are_not_cut_to_avif():
    with pytest.raises(InputError, match="12 bits"):
        check_writable(plain(noise((1, 4, 4, 1), "u2")).header, "avif")


@pytest.mark.parametrize("orientation", range(2, 9))
def test_avif_is_turned_once(orientation):
    exif = PIL.Image.Exif()
    exif[274] = orientation
    file = pillow_bytes(noise((6, 9)), "AVIF", exif=exif)
    upright = PIL.ImageOps.exif_transpose(open_pillow(file))
    assert_array_equal(PIL.ImageOps.exif_transpose(open_pillow(rewritten(file, "avif"))), upright)


@pytest.mark.parametrize("shape", [(3, 8, 9), (3, 8, 9, 4)])
def test_an_avif_animation_keeps_its_timing(shape, tmp_path):
    first, *rest = map(PIL.Image.fromarray, noise(shape))
    file = pillow_bytes(first, "AVIF", save_all=True, append_images=rest, duration=[40, 250, 70])
    image, result = read_image(file), open_pillow(rewritten(file, "avif"))
    assert "slightly lossy" in check_writable(image.header, "avif")[0]
    shown = [(np.array(f), f.info["duration"]) for f in PIL.ImageSequence.Iterator(result)]
    assert [duration for _, duration in shown] == [40, 250, 70]
    assert_allclose([frame for frame, _ in shown], image.samples().reshape(shape) * 1.0, atol=4)
    (tmp_path / "a.avif").write_bytes(rewritten(file, "avif"))
    assert tool("exiftool", "-s3", "-CreateDate", tmp_path / "a.avif").startswith("0000")


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("options", [{}, {"rle": True, "orientation": 1}])
def test_every_kind_of_tga(mode, options):
    picture = PIL.Image.fromarray(noise((5, 7, 4))).convert("RGB" if mode == "P" else mode)
    picture = picture.convert(mode)
    file = pillow_bytes(picture, "TGA", id_section=b"ten bytes!", **{} if mode == "1" else options)
    result = open_pillow(rewritten(file, "png"))
    assert_array_equal(result.convert("RGBA"), picture.convert("RGBA"))
    assert result.info["Comment"] == "ten bytes!"


def test_gdal_reads_our_tga(tmp_path):
    values = noise((5, 7, 4))
    (tmp_path / "a.tga").write_bytes(rewritten(pillow_bytes(values, "PNG"), "tga"))
    assert_array_equal(gdal_reads(tmp_path / "a.tga")[1], values)


def test_the_unlabelled_fourth_byte_of_a_tga_hides_nothing():
    file = struct.pack("<2xB9xHHBB", 2, 1, 1, 32, 0) + bytes([1, 2, 3, 0])
    assert read_image(file).values().ravel().tolist() == [3, 2, 1]
    assert "not labelled as alpha" in told(file)


def bit_fields(bits, masks, *pixels):
    data = struct.pack(f"<2{'H' if bits == 16 else 'I'}", *pixels)
    info = struct.pack("<IiiHHII16x4I52x", 108, 2, 1, 1, bits, 3, len(data), *masks)
    return b"BM" + struct.pack("<I4xI", 122 + len(data), 122) + info + data


@pytest.mark.parametrize(
    ("masks", "pixels", "wanted"),
    [
        ((0xF00, 0xF0, 0xF, 0xF000), (0x8123, 0xFEDC), [17, 34, 51, 136, 238, 221, 204, 255]),
        ((0x7C00, 0x3E0, 0x1F, 0x8000), (0xFC00, 0x001F), [255, 0, 0, 255, 0, 0, 255, 0]),
        ((0xF800, 0x7E0, 0x1F, 0), (0x07E0, 0xF81F), [0, 255, 0, 255, 0, 255]),
    ],
)
def test_bmp_of_sixteen_bits(masks, pixels, wanted):
    assert read_image(bit_fields(16, masks, *pixels)).samples().ravel().tolist() == wanted


def test_a_bmp_of_ten_bits_keeps_them():
    image = read_image(bit_fields(32, (0x3FF00000, 0xFFC00, 0x3FF, 0), 1, 1023 << 20))
    assert (image.header.peak, image.pixels.ravel().tolist()) == (1023, [0, 0, 1, 1023, 0, 0])


def test_a_bmp_that_wraps_a_png_is_called_unsupported():
    file = bit_fields(32, (0, 0, 0, 0), 1, 2)
    with pytest.raises(InputError, match="not supported"):
        read_image(file[:30] + b"\5" + file[31:])


def test_the_profile_of_a_bmp_is_read():
    info = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, len(PROFILE))
    file = b"BM" + struct.pack("<I4xI", 0, 138) + info + bytes(4) + PROFILE
    assert open_pillow(rewritten(file, "png")).info["icc_profile"] == PROFILE
