"""Our reconstructions of the papers' scenes, and scikit-image's stand-ins for their photographs."""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data

from aniso_cli.engine.scenes import Scene, Shape, draw, scene


def _shape(
    x: float, y: float, width: float, height: float, angle: float, shear: float, value: float
) -> Shape:
    z = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
    z = (width * z.real + 1j * height * z.imag) * np.exp(1j * np.radians(angle))
    return Shape(np.c_[x + z.real + shear * z.imag, y - z.imag], value, angle, shear)


def rectangles(shear: float = 0) -> Scene:
    """White on black, as the grey ranges of Setzer et al. require."""
    poses = (75, 70, 80, 55, 20), (185, 85, 50, 80, -10), (125, 185, 100, 60, -35)
    scale = 1 / (1 + shear / 4)
    return draw(
        [_shape(x, y, scale * w, scale * h, a, shear, 255) for x, y, w, h, a in poses], 256, 0
    )


def parallelograms() -> Scene:
    return draw(
        [_shape(85, 70, 100, 70, 0, 0.5, 255), _shape(160, 185, 95, 70, 0, -1, 255)], 256, 0
    )


def arrow() -> Scene:
    """No parallelogram, though each of its corners is one's."""
    return draw(
        [_shape(128, 88, 90, 80, 0, -0.8, 255), _shape(128, 168, 90, 80, 0, 0.8, 255)], 256, 0
    )


def town() -> Scene:
    """Streets of small roofs, on gravel."""
    rng, shapes = np.random.default_rng(0), []
    for row, column in np.ndindex(5, 5):
        sides, angle = rng.uniform(18, 34, 2), 12 * column - 20
        shapes.append(
            _shape(28 + 50 * column, 28 + 50 * row, *sides, angle, 0, rng.uniform(150, 230))
        )
    return Scene(
        draw(shapes, 256, 70).image + 0.4 * (data.gravel()[:256, :256] - 128.0), tuple(shapes)
    )


def peaks() -> Scene:
    """Three regions, parted by zigzags."""
    rows, columns = np.indices((128, 128))
    zigzag = 1.5 * np.abs(columns % 32 - 16)
    return Scene(40 + 90.0 * (rows > 20 + zigzag) + 90.0 * (rows > 105 - zigzag))


def ramp() -> Scene:
    return Scene(np.sum(np.indices((128, 128)), axis=0) + 0.0)


def triangle_and_square() -> Scene:
    corners = np.array([[60.0, 115], [118, 108], [85, 62]])
    return draw([_shape(42, 42, 44, 44, 0, 0, 0), Shape(corners, 0)], 128, 255)


def depths() -> Scene:
    return Scene(scene("moving", 64).image[4:12])


#: Each with its noise.
SCENES = {
    "rectangles": (rectangles, 150),
    "rectangles50": (rectangles, 50),
    "rectangles0": (rectangles, 0),
    "box": (lambda: Scene(np.pad(np.full((24, 40), 255.0), 20)), 0),
    "sheared": (partial(rectangles, 0.92), 50),
    "parallelograms": (parallelograms, 150),
    "arrow": (arrow, 100),
    "town": (town, 0),
    "bricks": (lambda: Scene((2.5 * data.brick()[:256, :256] - 190).clip(0, 255)), 70),
    "polygons": (triangle_and_square, 100),
    "peaks": (peaks, 50),
    "ramp": (ramp, 25),
    "stripes": (partial(scene, "stripes", 128), 50),
    "camera": (lambda: Scene(data.camera()[64:320, 128:384]), 0),
    "slanted": (partial(scene, "both", 128), 50),
    "text": (lambda: Scene(ndimage.zoom(data.page()[4:36, 8:56] + 0.0, 4)), 25),
    "depths": (depths, 12),
    "saddle": (partial(scene, "saddle"), 10),
    "arctan": (partial(scene, "arctan"), 10),
    "saddle, 512²": (partial(scene, "saddle", 512), 10),
    "arctan, 512²": (partial(scene, "arctan", 512), 10),
    "moon": (lambda: Scene(data.moon()[:256, 256:]), 20),
}
