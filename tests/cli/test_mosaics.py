"""Images large enough that their tiles share their iteration counts."""

import numpy as np
import pytest
import tifffile

import aniso_cli
from aniso_cli.files import Source
from aniso_cli.pipeline import driver, memory
from aniso_cli.pipeline.treatment import TILED_PIXELS
from benchmarks.processes import photograph

ROWS, COLUMNS = 1000, TILED_PIXELS // 1000
TILED = f"--max-memory {memory.PROCESS_BYTES + 100 * 2**20}"


@pytest.fixture
def mosaic(aniso):
    """Land beside water, which would each stop at another iteration, in compressed strips."""
    clean = np.full((ROWS, COLUMNS), 90, np.uint8)
    clean[:, :1500] = photograph(1500)[:ROWS]
    noisy = aniso_cli.add_noise(clean, noise=15)
    tifffile.imwrite("in.tif", noisy, compression="zlib", rowsperstrip=16)


@pytest.mark.usefixtures("mosaic")
@pytest.mark.parametrize("command", ["tvqp", "tvqp --model sheared", "adaptive-tv"])
def test_tiles_stop_together_and_leave_no_seam(aniso, monkeypatch, command):
    finished, perform = [], driver.perform
    monkeypatch.setattr(
        driver, "perform", lambda task: finished.append(perform(task)) or finished[-1]
    )
    aniso(f"{command} in.tif --dtype float32 -o whole.tif")
    aniso(f"{command} in.tif --dtype float32 -o tiled.tif {TILED}")
    assert len(finished) > 4
    assert len({each.summary.iterations for each in finished}) == 1
    assert np.abs(tifffile.imread("whole.tif") - tifffile.imread("tiled.tif")).max() < 0.25


@pytest.mark.usefixtures("mosaic")
def test_maps_steer_a_large_image(aniso):
    tifffile.imwrite("angles.tif", np.full((ROWS, COLUMNS), 20, np.float32))
    aniso(f"tvqp in.tif --angles angles.tif -o mapped.tif {TILED}")
    aniso("tvqp in.tif --angles 20 -o fixed.tif")
    aniso("tvqp in.tif --angles=-20 -o mirrored.tif")
    mapped, fixed, mirrored = (
        tifffile.imread(f"{name}.tif").astype(int) for name in ("mapped", "fixed", "mirrored")
    )
    assert np.abs(mapped - fixed).max() <= 2 < np.abs(mapped - mirrored).max()


@pytest.mark.usefixtures("mosaic")
def test_a_row_of_tiles_decodes_its_strips_once(aniso, monkeypatch):
    windows, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda self, *w: windows.append(w) or read(self, *w))
    tiles, perform = [], driver.perform
    monkeypatch.setattr(driver, "perform", lambda t: tiles.append(t.block.outer) or perform(t))
    aniso(f"estimate-angles in.tif -o angles.tif {TILED}")
    rows = {window[1].start for window in tiles}
    assert len(tiles) > 2 * len(rows)
    assert sum(window[1].stop - window[1].start > 160 for window in windows) == len(rows)


@pytest.mark.usefixtures("mosaic")
def test_rounds_end_when_the_trial_run_settles(aniso):
    many, more = (
        aniso(f"adaptive-tv in.tif --rounds {rounds} -o out.tif --json {TILED}").records[0]
        for rounds in (20, 40)
    )
    assert many["iterations"] == more["iterations"]
