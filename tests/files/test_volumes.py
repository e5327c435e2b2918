"""NIfTI, MRC and DICOM series, each read back with its field's own library."""

import gzip
import io
import struct
import tracemalloc
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli import __version__
from aniso_cli.errors import InputError
from aniso_cli.files import open_image, read_image
from tests.files.helpers import noise
from tests.files.readers import CHANGE, COPY, imagej_readings, warnings_of
from tests.files.test_dicom import dicom_bytes, item

AFFINE = np.array([[0, -0.8, 0, 10], [0.3, 0, -2, -20], [0.4, 0, 1.5, 5], [0, 0, 0, 1]])


def nifti_bytes(array, slope=None, kind=nibabel.Nifti1Image, order="<"):
    image = kind(array, AFFINE, kind.header_class(endianness=order), dtype=array.dtype)
    image.header.set_xyzt_units("micron", "msec")
    image.header["descrip"] = "TE=30"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    if slope:
        image.header.set_slope_inter(slope, -100)
    return image.to_bytes()


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((7, 6), "u1", {}),
        ((7, 6, 5), "i2", {"slope": 0.25}),
        ((7, 6, 5), "u2", {"order": ">"}),
        ((7, 6, 5, 3), "f4", {"kind": nibabel.Nifti2Image}),
        ((7, 6, 5, 1, 2), "f8", {"slope": 2.0}),
    ],
)
def test_nifti_keeps_its_values_place_units_and_scaling(aniso, name, shape, dtype, options):
    content = nifti_bytes(noise(shape, dtype), **options)
    Path("in").mkdir()
    Path("in", name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert not warnings_of(aniso(f"{COPY} in -o out"))
    before, after = (nibabel.load(f"{folder}/{name}") for folder in ("in", "out"))
    assert_array_equal(after.get_fdata(), before.get_fdata())
    assert_array_equal(after.affine, before.affine)
    assert (type(after), after.get_data_dtype()) == (type(before), before.get_data_dtype())
    assert dtype == "f8" or after.dataobj.slope == before.dataobj.slope
    assert after.header.get_xyzt_units() == ("micron", "msec")
    assert after.header.extensions[0].get_content() == b"kept"
    assert (
        after.header["descrip"].item().decode().startswith(f"TE=30; aniso {__version__} add-noise")
    )


def test_scaled_nifti_is_worked_on_in_its_units(aniso):
    Path("a.nii").write_bytes(nifti_bytes(np.zeros((40, 30, 4), "i2"), slope=0.01))
    for option, dtype in (("", "i2"), ("--dtype float32", "f4")):
        aniso(f"{CHANGE} a.nii -o b.nii {option}")
        result = nibabel.load("b.nii")
        assert result.get_data_dtype() == dtype
        assert (result.get_fdata().mean(), result.get_fdata().std()) == pytest.approx(
            (-100, 5), 0.05
        )


def test_nifti_of_colours(aniso):
    colours = noise((7, 6, 5, 3))
    array = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.save(nibabel.Nifti1Image(array, AFFINE), "a.nii")
    assert_array_equal(read_image(Path("a.nii")).pixels, colours.swapaxes(0, 2))
    aniso(f"{COPY} a.nii -o b.nii")
    assert_array_equal(nibabel.load("b.nii").dataobj, array)


def test_the_place_passes_through_a_tiff(aniso):
    nibabel.save(nibabel.Nifti1Image(array := noise((7, 6, 5, 2), "i2"), AFFINE), "a.nii.gz")
    aniso(f"{COPY} a.nii.gz -o '{{stem}}.tif'")
    with tifffile.TiffFile("a.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("TZYX", 2.5)
        assert tiff.pages[0].resolution == pytest.approx((2, 1.25))
    aniso(f"{COPY} a.tif -o b.nii")
    assert_array_equal(nibabel.load("b.nii").dataobj, array)
    assert_allclose(nibabel.load("b.nii").affine, AFFINE, atol=1e-6)
    assert imagej_readings("a.tif")[0][:2].tolist() == [5, 2.5]


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}])
def test_a_microscopes_voxels_reach_nifti_and_mrc(aniso, kind):
    sizes = {"spacing": 2, "unit": "um"} | {
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.25,
        "PhysicalSizeZ": 2,
    }
    array = noise((5, 6, 7), "u2")
    tifffile.imwrite("a.tif", array, resolution=(2, 4), metadata={"axes": "ZYX"} | sizes, **kind)
    aniso(f"{COPY} a.tif -o a.nii")
    assert nibabel.load("a.nii").header.get_zooms() == pytest.approx((5e-4, 2.5e-4, 2e-3))
    aniso(f"{COPY} a.tif -o a.mrc")
    assert mrcfile.validate("a.mrc", print_file=io.StringIO())
    with mrcfile.open("a.mrc") as result:
        assert result.voxel_size.item() == pytest.approx((5e3, 2.5e3, 2e4))
        assert_array_equal(result.data, array)


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [((6, 7), "i1"), ((5, 6, 7), ">i2"), ((5, 6, 7), "f2"), ((2, 3, 6, 7), "f4")],
)
def test_mrc_keeps_its_header(aniso, name, shape, dtype):
    array = noise(shape, dtype.lstrip(">")).astype(dtype)
    with mrcfile.new(name, array, compression="gzip" if name.endswith("gz") else None) as file:
        file.voxel_size, file.header.origin = (1.5, 2, 3), (4, 5, 6)
        file.set_extended_header(np.arange(8, dtype="u1"))
    assert not warnings_of(aniso(f"{COPY} {name} -o out/"))
    with mrcfile.open(f"out/{name}") as result:
        assert_array_equal(result.data, array, strict=True)
        assert (result.voxel_size.item(), result.header.origin.item()) == ((1.5, 2, 3), (4, 5, 6))
        assert result.extended_header.tobytes() == bytes(range(8))
        assert [label[:7] for label in result.get_labels()] == ["Created", "aniso 0"]


def test_the_unsigned_bytes_of_imod_stay_so(aniso):
    array = noise((3, 6, 7))
    mrcfile.write("a.rec", array.view("i1"))
    content = Path("a.rec").read_bytes()
    Path("a.rec").write_bytes(content[:152] + b"IMOD" + content[156:208] + bytes(8) + content[216:])
    aniso(f"{COPY} a.rec -o b.rec")
    assert_array_equal(read_image(Path("b.rec")).pixels[..., 0], array, strict=True)
    assert mrcfile.read("b.rec").tobytes() == array.tobytes()


def test_real_volumes(aniso, data):
    aniso(f"{COPY} {data}/volumes -o out")
    before, after = (nibabel.load(f"{at}/brain_t1.nii.gz") for at in (data / "volumes", "out"))
    assert_array_equal(after.get_fdata(), before.get_fdata())
    assert_array_equal(after.affine, before.affine)
    with (
        mrcfile.open(data / "volumes/EMD-3001.map") as old,
        mrcfile.open("out/EMD-3001.map") as new,
    ):
        assert_array_equal(new.data, old.data)
        for field in ("cella", "cellb", "mx", "my", "mz", "mapc", "ispg", "nxstart"):
            assert new.header[field] == old.header[field]


def claims():
    nifti = nifti_bytes(noise((7, 6, 5)))
    mrc = struct.pack("<4i48x3i", 3000, 3000, 3000, 2, 1, 2, 3).ljust(2000, b"\0")
    large = nifti[:42] + struct.pack("<3h", 3000, 3000, 3000) + nifti[48:]
    extended = mrc[:92] + struct.pack("<i", 2**31 - 1) + mrc[96:]
    return large, gzip.compress(large), gzip.compress(nifti)[:-9], mrc, extended


@pytest.mark.parametrize("number", range(5))
def test_a_claim_that_the_file_cannot_hold_is_refused_from_the_header(number):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"truncated|limit"):
            open_image(claims()[number])
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def series(heights, tilt=0.0, slopes=None):
    """Coronal slices whose values say where they lie, under names that do not."""
    Path("in").mkdir()
    for number, height in enumerate(heights):
        content = dicom_bytes(
            np.full((4, 6), 100 * height + number, "i2"),
            InstanceNumber=number + 1,
            PixelSpacing=[0.5, 0.25],
            SliceThickness=9,
            RescaleSlope=slopes[number] if slopes else 1,
            ImageOrientationPatient=[1, 0, 0, 0, 0, -1],
            ImagePositionPatient=[7, height, 30 + tilt * height],
        )
        Path(f"in/{number * 7 % 10}.dcm").write_bytes(content)


@pytest.mark.parametrize("tilt", [0, 0.25])
def test_a_dicom_series_lies_where_its_slices_do(aniso, tilt):
    series([4, 0, 6, 2], tilt)
    assert len(warnings_of(aniso("tvqp --weight 0 in --sequence -o a.nii.gz"))) == 1
    result = nibabel.load("a.nii.gz")
    for k, height in enumerate(result.get_fdata()[0, 0] // 100):
        left, back, up = 7 + 5 * 0.25, height, 30 + tilt * height - 3 * 0.5
        assert_allclose(result.affine @ [5, 3, k, 1], [-left, -back, up, 1], atol=1e-5)
    aniso("tvqp --weight 0 in --sequence -o a.tif")
    with tifffile.TiffFile("a.tif") as tiff:
        assert (tiff.asarray()[:, 0, 0] // 100).tolist() == [0, 2, 4, 6]
        assert (tiff.imagej_metadata["spacing"], tiff.pages[0].resolution) == (0.2, (40, 20))


def test_each_slice_keeps_its_name_and_its_reference(aniso):
    series([4, 0, 6, 2])
    aniso("tvqp --weight 0 in -o apart")
    [record] = aniso("tvqp --weight 0 in --sequence -o out --reference apart --json").records
    assert record["rmse"] == 0
    for path in Path("apart").iterdir():
        assert_array_equal(tifffile.imread(f"out/{path.name}"), tifffile.imread(path))


def test_uneven_slices_are_remarked_on(aniso):
    series([0, 1, 8])
    assert "1 to 7 mm" in str(warnings_of(aniso("tvqp --weight 0 in --sequence -o a.tif")))


def test_repeated_positions_are_times_and_each_slice_has_its_rescale(aniso):
    series([2, 2, 0, 0, 1, 1], slopes=[1, 1, 1, 0.5, 1, 1])
    aniso("tvqp --weight 0 in --sequence -o a.nii")
    assert nibabel.load("a.nii").get_fdata()[0, 0].T.tolist() == [[2, 104, 200], [1.5, 105, 201]]


@pytest.mark.parametrize(
    ("heights", "spacing"), [((0, 1, 2), 2), ((4, 2, 0), 4), ((0, 2, 1), None)]
)
def test_the_frames_of_one_file_are_spaced_by_their_positions(heights, spacing):
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.5], SliceThickness=3)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
    )
    places = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])]) for z in heights]
    file = dicom_bytes(
        noise((3, 4, 5)),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=places,
    )
    with open_image(file) as source:
        assert (source.header.frame_spacing, bool(source.warnings)) == (spacing, not spacing)


def test_no_scaled_value_is_rounded_to_nodata(aniso):
    steps = np.random.default_rng(0).choice([49, 51], (30, 30, 2)).astype("i2")
    steps[:5] = 50
    Path("a.nii").write_bytes(nifti_bytes(steps, slope=2.0))
    aniso("tvqp a.nii -o b.nii --nodata 0 --weight 20")
    assert_array_equal(nibabel.load("b.nii").get_fdata() == 0, steps == 50)


def test_each_channel_of_a_z_stack_is_a_volume_in_mrc(aniso):
    stack = noise((5, 2, 6, 7), "u2")
    notes = {"axes": "ZCYX", "spacing": 0.3, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(10, 10), metadata=notes)
    aniso("tvqp a.tif -o a.mrc --weight 0")
    with mrcfile.open("a.mrc") as file:
        assert_array_equal(file.data, stack.swapaxes(0, 1))
        assert_allclose(file.voxel_size.item(), (1000, 1000, 3000))


def test_the_geometry_follows_renamed_axes(aniso):
    voxels, affine = noise((7, 6, 5), "u1"), np.diag([1.0, 2, 4, 1])
    nibabel.save(nibabel.Nifti1Image(voxels, affine), "a.nii")
    aniso("tvqp a.nii -o a.tif --weight 0 --axes YZX")
    aniso("tvqp a.tif -o b.nii --weight 0")
    found = nibabel.load("b.nii")
    assert found.header.get_zooms() == (1, 4, 2)
    upright = nibabel.as_closest_canonical(found)
    assert_array_equal(upright.dataobj, voxels)
    assert_allclose(upright.affine, affine)
    aniso("tvqp a.nii -o a.mrc --weight 0")
    [record] = aniso("adaptive-tv a.mrc -o b.mrc --volume --axes YZX --json").records
    assert record["parameters"]["spacing"] == pytest.approx(2)


def test_a_spacing_from_the_file_can_be_given_again(aniso):
    nibabel.save(nibabel.Nifti1Image(noise((9, 8, 5), "u1"), np.diag([1, 1, 5000, 1])), "a.nii")
    [record] = aniso("adaptive-tv a.nii -o b.nii --volume --json").records
    aniso(f"adaptive-tv a.nii -o c.nii --volume --spacing {record['parameters']['spacing']}")
    assert Path("b.nii").read_bytes() == Path("c.nii").read_bytes()
