"""Volumes: beside the same commands slice by slice, BM4D, scikit-image, DIPlib and SimpleITK.

python -m benchmarks.volumes [denoising spacings models speed fibres memory]
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import tifffile
from scipy.optimize import minimize_scalar
from skimage.restoration import denoise_tv_chambolle

from aniso_cli import adaptive_tv, denoise, diffuse, estimate_angles
from benchmarks import solids
from benchmarks.common import DATA, Row, noisy, print_targets, psnr, seconds
from benchmarks.processes import cost

# The diffusion time of one iteration, at the peers' longest stable steps in three dimensions.
DIPLIB_STEP, SIMPLEITK_STEP = 1 / 6, 1 / 16


def brain() -> np.ndarray:
    """The middle 64³ voxels, on 0..255."""
    volume = np.asarray(nibabel.load(DATA / "volumes" / "brain_t1.nii.gz").dataobj, np.float32).T
    return volume[*(slice((n - 64) // 2, (n + 64) // 2) for n in volume.shape)]


def denoising() -> Iterator[Row]:
    from bm4d import bm4d

    cases = [("brain", brain(), sigma) for sigma in (10, 20, 40)]
    cases += [("boxes", solids.boxes(), 60), ("membrane", solids.membrane(), 40)]
    for name, clean, sigma in cases:
        volume, start = noisy(clean, sigma), time.perf_counter()
        theirs = psnr(255 * bm4d(volume / 255, sigma / 255), clean)
        took, ours = time.perf_counter() - start, partial(denoise, volume, axes="ZYX")
        score, alone = psnr(ours().image, clean), psnr(ours(neighbours=False).image, clean)
        what = f"{name}, noise {sigma}: `denoise` ({score:.2f} dB; by slices {alone:.2f})"
        yield f"{what} above BM4D, dB", score - theirs, "≥", 0
        yield f"BM4D's time ({took:.0f} s) over ours", took / seconds(ours, 1), "≥", 10


def spacings() -> Iterator[Row]:
    for draw in (solids.boxes, solids.membrane, solids.tissue):
        for spacing in (2, 4, 12):
            clean = draw(96, 0, spacing, 16)
            run = partial(denoise, noisy(clean, 30), axes="ZYX")
            gain = psnr(run(spacing=spacing).image, clean) - psnr(
                run(neighbours=False).image, clean
            )
            yield f"{draw.__name__} at spacing {spacing}: above slice by slice, dB", gain, "≥", 0


def models() -> Iterator[Row]:
    for command, model, draw in (
        (diffuse, "eed", solids.membrane),
        (diffuse, "ced", solids.fibres),
        (diffuse, "perona-malik", solids.boxes),
        (adaptive_tv, "ellipse", solids.boxes),
        (adaptive_tv, "ellipse", solids.membrane),
    ):
        clean = draw()
        volume = noisy(clean, 40)
        run = partial(command, volume, axes="ZYX", model=model)
        score = psnr(run(volume=True).image, clean)
        what = f"`{model}` on {draw.__name__} ({score:.2f} dB) above"
        yield f"{what} slice by slice, dB", score - psnr(run().image, clean), "≥", 1.5
        yield f"{what} scikit-image's tuned TV, dB", score - _tuned_tv(volume, clean), "≥", 0


def _tuned_tv(volume: np.ndarray, clean: np.ndarray) -> float:
    def loss(weight: float) -> float:
        return -psnr(denoise_tv_chambolle(volume, weight), clean)

    return -minimize_scalar(loss, bounds=(8, 80), options={"xatol": 1}).fun


def speed() -> Iterator[Row]:
    import diplib
    import SimpleITK

    volume = noisy(solids.boxes(128), 50)
    ours = partial(diffuse, volume, axes="ZYX", volume=True, noise=50, sigma=1.0, contrast=5.0)
    itk = partial(SimpleITK.GradientAnisotropicDiffusion, SimpleITK.GetImageFromArray(volume))
    for until in (10, 40):
        steps = round(until / DIPLIB_STEP)
        peers = (
            partial(diplib.PeronaMalikDiffusion, volume, steps, 5.0, DIPLIB_STEP, "quadratic"),
            partial(itk, SIMPLEITK_STEP, 3, 1, round(until / SIMPLEITK_STEP)),
        )
        ratio = min(seconds(peer, 1) for peer in peers) / seconds(
            partial(ours, model="perona-malik", time=until), 2
        )
        yield f"perona-malik on 128³ to time {until}: speed-up over the faster peer", ratio, "≥", 5


def fibres() -> Iterator[Row]:
    errors = []
    for seed, along in enumerate(np.random.default_rng(0).normal(size=(6, 3))):
        volume = noisy(solids.fibres(48, seed, along=along), 25)
        turn, rise = np.radians(estimate_angles(volume, axes="ZYX", volume=True).image.T)
        found = np.stack([np.sin(rise), -np.sin(turn) * np.cos(rise), np.cos(turn) * np.cos(rise)])
        cosines = np.abs(np.tensordot(along / np.linalg.norm(along), found, 1))
        errors.append(np.degrees(np.arccos(np.minimum(np.median(cosines), 1))))
    yield "Fibres at noise 25: a voxel's median error, worst of 6, degrees", max(errors), "≤", 2


def memory() -> Iterator[Row]:
    volume = (
        noisy(np.pad(solids.tissue(128), (0, 384), "reflect"), 20).clip(0, 255).astype(np.uint8)
    )
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.tif"), Path(scratch, "out.tif")
        tifffile.imwrite(source, volume, metadata={"axes": "ZYX"})
        for command in (["denoise"], ["diffuse", "--model", "eed", "--volume"]):
            took, peak = cost(*command, source, "-o", target, "--max-memory", "2G")
            yield f"`{command[0]}` on 512³ ({took:.0f} s): peak, MiB", peak / 2**20, "≤", 2048


if __name__ == "__main__":
    parts = denoising, spacings, models, speed, fibres, memory
    print_targets(
        row
        for part in parts
        if part.__name__ in (sys.argv[1:] or [part.__name__])
        for row in part()
    )
