import numpy as np
import pytest
import tifffile
from PIL import Image

from aniso_cli import sample
from aniso_cli.cli.summaries import FOUND
from aniso_cli.pipeline import memory
from tests.support import RESTORATIONS, restore, rms

SPOILED = {
    "--noise 10 --hot-pixels 0.004 --hot-height 900": "specks",
    "--noise 10 --column-stripes 15": "column stripes",
    "--looks 4": "speckle",
    "--photons 0.5": "few photons",
    "--noise 10 --noise-right 70": "varying",
}


def flags(parameters):
    return " ".join(
        f"--{name}" if value is True else f"--{name}={value}" for name, value in parameters.items()
    )


@pytest.mark.parametrize(("spoiling", "kind"), SPOILED.items())
@pytest.mark.parametrize("command", ["denoise", "tvqp"])
def test_a_kind_is_named_and_its_run_repeats(aniso, command, spoiling, kind):
    aniso("sample polygons --dtype float32 -o clean.tif")
    aniso(f"add-noise clean.tif {spoiling} -o noisy.tif")
    done = aniso(f"{command} noisy.tif -o first.tif --reference clean.tif --json")
    [record] = done.records
    assert record["kinds"] == [kind]
    assert FOUND.get(kind, kind) in aniso(f"{command} noisy.tif -o first.tif").err[-1]
    assert record["psnr"] > record["psnr_before"] + 10
    aniso(f"{command} noisy.tif -o again.tif {flags(record['parameters'])}")
    assert (tifffile.imread("first.tif") == tifffile.imread("again.tif")).all()
    forbidden = "--no-specks --stripes none --law even"
    assert aniso(f"{command} noisy.tif -o x.tif --json {forbidden}").records[0]["kinds"] == []


@pytest.mark.parametrize(("spoiling", "kind"), SPOILED.items())
def test_tiles_of_a_colour_stack_do_as_well_as_the_whole(aniso, spoiling, kind):
    picture = sample("polygons", size=512)[:256, :, None].repeat(4, axis=1) * np.float32(
        [1, 0.9, 0.8]
    )
    tifffile.imwrite("clean.tif", [picture, picture[::-1]], photometric="rgb")
    aniso(f"add-noise clean.tif {spoiling} -o noisy.tif")
    line = "tvqp noisy.tif --model rof -o out.tif --reference clean.tif --json"
    [whole] = aniso(line).records
    [tiled] = aniso(f"{line} --max-memory {memory.PROCESS_BYTES + 90 * 2**20}").records
    assert whole["kinds"] == tiled["kinds"] == [kind]
    assert tiled["psnr"] == pytest.approx(whole["psnr"], abs=0.3)
    assert tiled["psnr"] > tiled["psnr_before"] + 10


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", [*RESTORATIONS, ("adaptive-tv", "spacetime")])
@pytest.mark.parametrize("law", ["photon", "multiplicative", "varying"])
def test_every_method_takes_every_remedy(method, law):
    clean = np.array([np.dstack([sample("rectangles", size=40)] * 2)] * 2)
    noisy = np.random.default_rng(0).normal(clean, 20)
    noisy[0, 10, 10] = np.nan
    forced = {"specks": True, "stripes": "both", "bands": "apart", "fill": True}
    result = restore(method, noisy, law=law, **forced).image
    assert np.isfinite(result).all()
    assert rms(result - clean) < 19


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("law", ["photon", "multiplicative", "varying"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (3, 2), (20, 20), (64, 64, 3)])
@pytest.mark.parametrize("level", [0, 1, -1, np.nan])
def test_forced_remedies_bear_any_image(law, shape, level):
    image = level * np.random.default_rng(0).uniform(1, 2, shape)
    forced = {"specks": True, "stripes": "both", "bands": "apart", "fill": True}
    result = restore(("denoise", None), image, law=law, **forced).image
    assert np.allclose(result, image, atol=1.5, equal_nan=True)


def test_filled_pixels_become_opaque(aniso):
    picture = np.dstack(
        [sample("polygons", size=64).astype(np.uint8), np.full((64, 64), 255, "u1")]
    )
    picture[30:34, 30:34] = 0
    Image.fromarray(picture).save("holed.png")
    assert "16 pixels filled" in aniso("denoise holed.png --fill -o filled.png").err[-1]
    filled = np.array(Image.open("filled.png"))
    assert (filled[..., 1] == 255).all()
    assert filled[30:34, 30:34, 0].min() > 50
