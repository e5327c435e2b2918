"""The commands on public images, where those are installed."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import binary_dilation, gaussian_filter, minimum_filter

from aniso_cli.files import ReadOptions, read_image


@pytest.mark.parametrize("folder", ["pngsuite", "tiff", "geotiff", "generated", "other", "jpeg"])
def test_weight_0_changes_nothing(aniso, data, folder):
    output = "out" if folder == "other" else "'out/{stem}.tif'"
    for record in aniso(f"tvqp {data}/formats/{folder} --weight 0 -o {output} --json").records:
        for index in range(len(record.get("images", [record]))):
            before, after = (
                read_image(Path(record[key]), ReadOptions(image=index))
                for key in ("input", "output")
            )
            np.testing.assert_array_equal(after.values(), before.values(), record["input"])


def test_corrupt_files_get_a_line_each(aniso, data):
    corrupt = sorted((data / "formats/pngsuite/corrupt").iterdir())
    lines = aniso(f"tvqp {corrupt[0].parent} -o out", 1).err
    assert sorted(line.split(": ")[2] for line in lines[:-1]) == list(map(str, corrupt))
    assert not Path("out").exists()


@pytest.mark.parametrize("command", ["tvqp", "gwl", "denoise"])
def test_no_depth_is_pulled_toward_a_hole(aniso, data, command):
    aniso(f"{command} {data}/depth/kinect_room_1.pgm --nodata 0 --noise 20 -o a.tif")
    before, after = (
        np.asarray(Image.open(data / "depth/kinect_room_1.pgm")),
        tifffile.imread("a.tif"),
    )
    np.testing.assert_array_equal(after == 0, before == 0)
    rim = binary_dilation(before == 0) & (before > 0)
    lowest = minimum_filter(np.where(before, before, 65535), 9).astype(int)
    assert (after[rim] - lowest[rim]).min() > -80
    assert abs((after.astype(int) - before)[rim].mean()) < 3


def test_a_colour_photograph(aniso, data):
    aniso(f"add-noise {data}/urban/img_013.png --noise 25 -o noisy.png")
    [record] = aniso(
        f"tvqp noisy.png -o a.png --plot f.png --reference {data}/urban/img_013.png --json"
    ).records
    assert record["psnr"] > record["psnr_before"] + 6


def test_the_residual_of_real_noise_has_no_structure(aniso, data):
    frames = tifffile.imread(data / "microscopy/calcium_imaging_stack.tif")[:200]
    tifffile.imwrite("frames.tif", frames)
    aniso("denoise frames.tif -o a.tif")
    before = frames.astype(float)
    residual = before - tifffile.imread("a.tif")
    assert residual.std() > 150
    neighbours = np.corrcoef(residual[..., :-1].ravel(), residual[..., 1:].ravel())[0, 1]
    assert abs(neighbours) < 0.15

    def repeating(taken):
        """Noise is new in each frame, so what repeats is detail. Some lies below the noise."""
        return np.corrcoef(taken[:-1].ravel(), taken[1:].ravel())[0, 1]

    blurs = (before - gaussian_filter(before, s, axes=(1, 2)) for s in np.arange(0.5, 2, 0.02))
    as_strong = next(taken for taken in blurs if taken.std() > residual.std())
    assert repeating(residual) < min(0.3, 0.8 * repeating(as_strong))
