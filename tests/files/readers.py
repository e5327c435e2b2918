"""What other programs make of a file. A test that needs an absent one is skipped."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.files.helpers import tool

#: Runs that change no value, and every value.
COPY, CHANGE = "add-noise --noise 0", "add-noise --noise 5"
IMAGEJ = Path("/usr/share/java/ij.jar")
_PROBE = """
class Probe {
    public static void main(String[] paths) {
        for (String path : paths) {
            var image = new ij.io.Opener().openImage(path);
            var scale = image.getCalibration();
            System.out.print(image.getNSlices() + " " + scale.pixelDepth);
            System.out.print(" " + scale.getCValue(image.getDisplayRangeMax()));
            for (int k = 1; k <= image.getStackSize(); k++)
                System.out.print(" " + scale.getCValue(image.getStack().getProcessor(k).getf(0)));
            System.out.println();
        }
    }
}
"""


def gdal_info(path, *options):
    return json.loads(tool("gdalinfo", "-json", *options, path))


def gdal_pixels(path, *options):
    with tempfile.TemporaryDirectory() as folder:
        tool("gdal_translate", *options, path, f"{folder}/a.tif")
        return tifffile.imread(f"{folder}/a.tif", key=0)


def gdal_holes(path, band=1, *options):
    return gdal_pixels(path, "-b", f"mask,{band}", *options) == 0


def cog_faults(path):
    """The complaints of GDAL's validator, which lives in the system's Python."""
    module = "osgeo_utils.samples.validate_cloud_optimized_geotiff"
    if not shutil.which("/usr/bin/python3"):
        pytest.skip("GDAL's Python is not installed")
    command = "/usr/bin/python3", "-I", "-m", module, "--full-check=yes", str(path)
    done = subprocess.run(command, capture_output=True, text=True)
    if "No module named" in done.stderr:
        pytest.skip("GDAL's Python is not installed")
    return "" if done.returncode == 0 and not done.stderr else done.stdout + done.stderr


def ome_model(path):
    """The metadata, which ome-types checks against its model."""
    return pytest.importorskip("ome_types").from_tiff(path)


def imagej_readings(*paths):
    """For each file: slices, Z step, then as quantities the white level and each first pixel."""
    if not IMAGEJ.exists() or not shutil.which("javac"):
        pytest.skip("ImageJ is not installed")
    with tempfile.TemporaryDirectory() as folder:
        (probe := Path(folder, "Probe.java")).write_text(_PROBE)
        paths = [Path(path).resolve() for path in paths]
        report = tool("java", "-Djava.awt.headless=true", "-cp", IMAGEJ, probe, *paths)
    return [np.array(line.split(), float) for line in report.splitlines()]


def warnings_of(run):
    return [line.split(": ", 3)[3] for line in run.err if line.startswith("aniso: warning")]
