"""sample_images/ and the pictures of the manual, all from the project's own samples."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from skimage import data

import aniso_cli as aniso
from aniso_cli.cli import main
from aniso_cli.engine.scenes import scene
from aniso_cli.reports.pictures.directions import overlay
from aniso_cli.reports.pictures.scales import Scale
from training import cameras

ROOT = Path(__file__).resolve().parents[1]
Panels = list[tuple[str, np.ndarray]]


def coffee() -> tuple[np.ndarray, np.ndarray]:
    """Clean, and as a simulated camera develops it in dim light."""
    clean = data.coffee()[40:360, 140:460]
    shot = cameras.developed(clean / np.float32(255), np.random.default_rng(0), photon_gain=3e-3)
    return clean, np.rint(255 * shot).astype(np.uint8)


def street_map() -> Image.Image:
    """Drawn large and reduced, which smooths its edges."""
    page = Image.new("RGB", (960, 960), (244, 240, 226))
    draw = ImageDraw.Draw(page)
    draw.ellipse((520, 560, 1200, 1100), (120, 180, 230))
    draw.polygon([(60, 90), (380, 50), (420, 330), (110, 400)], (150, 205, 130))
    for corner in ((560, 90), (740, 130), (130, 640), (300, 740)):
        draw.regular_polygon((*np.add(corner, 50).tolist(), 75), 4, 12, (200, 70, 60), "black", 5)
    for road in ([(0, 560), (470, 450), (960, 400)], [(440, 0), (470, 450), (500, 960)]):
        draw.line(road, (70, 70, 70), 44, "curve")
        draw.line(road, (255, 210, 70), 32, "curve")
    for place, text in (((140, 190), "Park"), ((640, 760), "Harbour"), ((560, 300), "Mill Road")):
        draw.text(place, text, (20, 20, 60), font_size=66)
    return page.reduce(3)


def sample_images() -> None:
    cases = {
        "polygons": (aniso.sample("polygons"), 60),
        "rectangles": (aniso.sample("rectangles"), 60),
        "arctan": (aniso.sample("arctan"), 10),
        "camera": (data.camera()[64:320, 128:384], 25),
    }
    for name, (image, noise) in cases.items():
        clean = np.rint(image).astype(np.uint8)
        Image.fromarray(clean).save(ROOT / "sample_images" / f"{name}.png")
        Image.fromarray(aniso.add_noise(clean, noise=noise)).save(
            ROOT / "sample_images" / f"{name}_noisy.png"
        )
    for name, image in zip(("coffee", "coffee_noisy"), coffee(), strict=True):
        Image.fromarray(image).save(ROOT / "sample_images" / f"{name}.png")
    street_map().save(ROOT / "sample_images" / "map.png")
    street_map().save(ROOT / "sample_images" / "map_noisy.jpg", quality=15)


def sheet(name: str, rows: list[Panels], inches: float) -> None:
    figure = Figure((inches * len(rows[0]), (inches + 0.3) * len(rows)), layout="constrained")
    for line, panels in zip(
        figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        for axes, (title, image) in zip(line, panels, strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
            axes.set_title(title, fontsize=10)
            axes.set_axis_off()
    path = ROOT / "docs" / "images" / f"{name}.png"
    figure.savefig(path, dpi=100)
    coloured = any(image.ndim == 3 for panels in rows for _, image in panels)
    Image.open(path).convert("RGB" if coloured else "L").save(path, optimize=True)


def compared(clean: np.ndarray, noise: float, methods: list[str], window: object = ...) -> Panels:
    """The noisy image and what each "command [model]" makes of it, with no option."""
    noisy = aniso.add_noise(clean, noise=noise)
    panels = [(f"noise {noise}", noisy[window])]
    for method in methods:
        command, *model = method.split()
        result = getattr(aniso, command.replace("-", "_"))(
            noisy, reference=clean, **dict(zip(["model"], model, strict=False))
        )
        panels.append((f"{method}: {result.psnr:.1f} dB", result.image[window]))
    return panels


def corner_row(name: str, model: str) -> Panels:
    drawn = scene(name)
    x, y = np.rint(drawn.shapes[1].corners[0]).astype(int)
    window = np.s_[y - 28 : y + 12, x - 12 : x + 28]
    methods = ["diffuse perona-malik", "diffuse eed", f"diffuse {model}"]
    return [*compared(drawn.image, 100, methods, window), ("clean", drawn.image[window])]


def denoised(title: str, clean: np.ndarray, noisy: np.ndarray) -> Panels:
    result = aniso.denoise(noisy, reference=clean)
    return [
        (f"{title}: {result.psnr_before:.1f} dB", noisy[32:288, 32:288]),
        (f"denoise: {result.psnr:.1f} dB", result.image[32:288, 32:288]),
    ]


def steered_row() -> Panels:
    """What the README's commands make of the rectangles."""
    paths = [ROOT / "sample_images" / f"rectangles{end}.png" for end in ("", "_noisy")]
    clean, noisy = (np.array(Image.open(path)) for path in paths)
    with tempfile.TemporaryDirectory() as folder:
        maps = f"{folder}/angles.tif", f"{folder}/coherence.tif"
        main.run(["estimate-angles", str(paths[1]), "-o", maps[0], "--coherence-map", maps[1]])
        angles = overlay(noisy / 255, *map(tifffile.imread, maps), Scale(45, cyclic=True))
    steered, blind = (run(noisy, reference=clean) for run in (aniso.tvqp, aniso.denoise))
    return [
        (f"noisy: {blind.psnr_before:.1f} dB", noisy),
        ("estimate-angles", angles),
        (f"tvqp: {steered.psnr:.1f} dB", steered.image),
        (f"denoise: {blind.psnr:.1f} dB", blind.image),
    ]


if __name__ == "__main__":
    sample_images()
    compressed = np.array(Image.open(ROOT / "sample_images" / "map_noisy.jpg"))
    others = denoised("camera noise", *coffee()) + denoised(
        "JPEG", np.array(street_map()), compressed
    )
    sheet("before-after", [steered_row(), others], 2.6)
    camera = data.camera()[64:320, 128:384].astype(np.float32)
    gallery = [
        (aniso.sample("rectangles"), 100, "tvqp rotated"),
        (aniso.sample("both"), 100, "adaptive-tv corners"),
        (aniso.sample("saddle"), 25, "gwl"),
        (camera, 25, "adaptive-tv ellipse"),
    ]
    sheet("gallery", [compared(c, n, ["tvqp rof", m, "denoise"]) for c, n, m in gallery], 2.7)
    sheet(
        "corners",
        [corner_row("rectangles", "rotated"), corner_row("parallelograms", "sheared")],
        2.3,
    )
