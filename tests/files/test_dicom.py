import io
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pydicom
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid
from pydicom.encaps import encapsulate

from aniso_cli.errors import InputError
from aniso_cli.files import check_writable, encode_image, read_image
from tests.files.helpers import noise, open_pillow, open_tiff, rewritten, tool

CT = {"RescaleSlope": 1, "RescaleIntercept": -1024, "PixelSpacing": [0.5, 0.25]}


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def dicom_bytes(array, colours="MONOCHROME2", bits=None, coded=None, **attributes):
    dataset = item(SOPClassUID=uid.CTImageStorage, SOPInstanceUID="1.2.3", PatientName="Doe^Jo")
    dataset.set_pixel_data(array, colours, bits or 8 * array.itemsize, generate_instance_uid=False)
    dataset.update(attributes)
    if coded:
        dataset.file_meta.TransferSyntaxUID, frames = coded
        if frames:
            dataset.PixelData = encapsulate([bytes(frame) for frame in frames])
            dataset["PixelData"].VR = "OB"
    dataset.save_as(file := io.BytesIO(), enforce_file_format=True)
    return file.getvalue()


def test_ct_is_in_hounsfield_units_with_its_spacing_and_padding(tmp_path):
    stored = np.array([[-2000, 0, 1024, 3000]], "i2")
    file = dicom_bytes(stored, PixelPaddingValue=-2000, **CT)
    assert_array_equal(read_image(file).values().ravel(), [np.nan, -1024, 0, 1976])
    page = open_tiff(result := rewritten(file)).pages[0]
    assert_array_equal(page.asarray(), stored - 1024, strict=True)
    assert (page.nodata, page.resolution, page.resolutionunit) == (-3024, (40, 20), 3)
    assert b"Doe" not in result


def test_signed_values_are_raised_for_png_and_lowered_again(tmp_path):
    file = dicom_bytes(np.array([[0, 1024, 3000]], "u2"), bits=12, **CT)
    assert "raised by 32768" in check_writable(read_image(file).header, "png")[0]
    (tmp_path / "a.png").write_bytes(png := rewritten(file, "png"))
    assert np.asarray(open_pillow(png)).tolist() == [[31744, 32768, 34744]]
    assert f"x0 = {-32768 % 2**32}" in tool("pngcheck", "-v", tmp_path / "a.png")  # shown unsigned
    image = read_image(png)
    assert image.pixels.ravel().tolist() == [-1024, 0, 1976]
    unsigned = image.with_values(image.values(), image.header.converted("u2"))
    assert read_image(encode_image(unsigned, "png")).pixels.ravel().tolist() == [0, 0, 1976]


@pytest.mark.parametrize(
    ("slope", "intercept", "dtype"), [(1, -1024, "i4"), (0.37, 2.5, "f4"), (1, 0, "u2")]
)
def test_no_rescaled_value_is_cut(slope, intercept, dtype):
    stored = np.array([[0, 7, 65535]], "u2")
    pixels = read_image(dicom_bytes(stored, RescaleSlope=slope, RescaleIntercept=intercept)).pixels
    assert pixels.dtype == dtype
    assert_allclose(pixels[0, ..., 0], stored * float(slope) + intercept, rtol=1e-6)


def test_a_range_of_padding_in_an_inverted_image():
    stored = np.array([[0, 5, 6, 255]], "u1")
    file = dicom_bytes(stored, "MONOCHROME1", PixelPaddingValue=0, PixelPaddingRangeLimit=5)
    assert_array_equal(read_image(file).values().ravel(), [np.nan, np.nan, 249, 0])
    page = open_tiff(rewritten(file)).pages[0]
    assert (page.photometric, page.asarray().tolist(), page.nodata) == (0, [[0, 0, 6, 255]], 0)


def test_each_frame_of_a_volume_has_its_own_rescale():
    stored = noise((2, 4, 5), "u2")
    measures = item(PixelSpacing=[0.5, 0.5], SpacingBetweenSlices=2)
    file = dicom_bytes(
        stored,
        SharedFunctionalGroupsSequence=[item(PixelMeasuresSequence=[measures])],
        PerFrameFunctionalGroupsSequence=[
            item(PixelValueTransformationSequence=[item(RescaleSlope=slope)]) for slope in (1, 3)
        ],
    )
    assert read_image(file).header.frame_spacing == 4
    result = open_tiff(rewritten(file))
    assert_array_equal(result.asarray(), stored * np.reshape([1.0, 3.0], (2, 1, 1)))
    assert (result.series[0].axes, result.imagej_metadata["spacing"]) == ("ZYX", 0.2)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=12),
        ),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEG2000Lossless, lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k")),
        (uid.DeflatedExplicitVRLittleEndian, None),
    ],
)
def test_compressed_frames_keep_their_sign(syntax, encode):
    stored = noise((2, 8, 9), "u2", top=4095).astype("i2") - 2048
    frames = encode and [encode(frame.view("u2") % 4096) for frame in stored]
    file = dicom_bytes(stored, bits=12, coded=(syntax, frames))
    assert_array_equal(read_image(file).pixels[..., 0], stored, strict=True)


@pytest.mark.parametrize(
    "name", ["CT_small", "MR_small_RLE", "examples_palette", "SC_rgb_dcmtk_+eb+cy+s2", "693_J2KI"]
)
def test_files_of_real_scanners(name):
    path = Path(pydicom.__file__).parent / "data" / "test_files" / f"{name}.dcm"
    dataset = pydicom.dcmread(path)
    look_up = pydicom.pixels.apply_color_lut if "pal" in name else pydicom.pixels.apply_rescale
    assert_array_equal(read_image(path).pixels.squeeze(), look_up(dataset.pixel_array, dataset))


def test_a_folder_as_a_scanner_writes_it(aniso):
    Path("in").mkdir()
    for name in ("IM1", "a.dcm", "1.2.3.4", "1.2.3.5", "DICOMDIR"):
        Path("in", name).write_bytes(dicom_bytes(noise((16, 16), "u2", top=4095), **CT))
    run = aniso("add-noise in --noise 5 -o out")
    assert sorted(path.stem for path in Path("out").glob("*.tif")) == [
        "1.2.3.4", "1.2.3.5", "IM1", "a"
    ]  # fmt: skip
    assert sum("DICOM header" in line for line in run.err) == 4
    assert len(aniso("compare in out --json").records) == 4
    aniso("add-noise in --noise 5 -o 'png/{stem}.png'")
    assert PIL.Image.open("png/1.2.3.5.png").mode == "I;16"
    aniso("tvqp in --sequence -o stack.tif")
    assert tifffile.imread("stack.tif").shape == (4, 16, 16)
    assert "read but not written" in aniso("add-noise in/IM1 --noise 5 -o a.dcm", 2).err[0]


def test_the_extra_is_named(monkeypatch):
    file = dicom_bytes(noise((4, 4)))
    monkeypatch.delitem(sys.modules, "aniso_cli.files.dicom", raising=False)
    monkeypatch.setitem(sys.modules, "pydicom", None)
    with pytest.raises(InputError, match=r"aniso-cli\[dicom\]"):
        read_image(file)


LOSSLESS = {
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEGLosslessSV1: lambda a: imagecodecs.jpeg8_encode(a, lossless=True),
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(a, codecformat="j2k", mct=False),
}


@pytest.mark.parametrize("syntax", LOSSLESS)
def test_luma_and_chroma_become_colours_in_every_lossless_codec(syntax):
    stored = pydicom.pixels.convert_color_space(noise((8, 9, 3)), "RGB", "YBR_FULL")
    file = dicom_bytes(stored, "YBR_FULL", coded=(syntax, [LOSSLESS[syntax](stored)]))
    assert_allclose(read_image(file).values()[0], noise((8, 9, 3)), atol=2)


@pytest.mark.parametrize("syntax", [*LOSSLESS, None])
@pytest.mark.parametrize("coded_type", ["u1", "u2"])
def test_eight_bits_stored_in_sixteen(syntax, coded_type):
    values = noise((8, 9))
    coded = syntax and (syntax, [LOSSLESS[syntax](values.astype(coded_type))])
    file = dicom_bytes(values.astype("u2"), bits=8, coded=coded, BitsAllocated=16)
    assert_array_equal(open_tiff(rewritten(file)).asarray(), values)


def test_the_padding_of_floats_is_missing():
    dataset = pydicom.dcmread(io.BytesIO(dicom_bytes(noise((1, 3), "u2"))))
    del dataset.PixelData, dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation
    dataset.BitsAllocated, dataset.FloatPixelData = 32, np.float32([-1000, -999, 5]).tobytes()
    dataset.FloatPixelPaddingValue, dataset.FloatPixelPaddingRangeLimit = -1000.0, -999.0
    dataset.save_as(file := io.BytesIO())
    assert_array_equal(read_image(file.getvalue()).values().ravel(), [np.nan, np.nan, 5])
