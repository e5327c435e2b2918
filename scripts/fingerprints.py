"""A checksum of all that each command and model writes and says, on small inputs.

Run it before and after a change that should alter no result, on one machine, and compare.
"""

import contextlib
import hashlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from skimage import data

import aniso_cli
from aniso_cli.cli import main

TIMES = re.compile(rb'"seconds": [\d.e-]+|[\d.]+ s$', re.MULTILINE)
RESTORING = ("denoise", "tvqp", "adaptive-tv", "diffuse", "gwl")
MEASURING = {"estimate-angles": "tif", "estimate-shear": "tif", "find-rectangles": "json"}
EXTRAS = (
    "tvqp mosaic.tif -o out/a.tif --max-memory 360M",
    "adaptive-tv mosaic.tif -o out/a.tif --max-memory 360M --rounds 5",
    "tvqp stack.tif -o out/a.tif --model rof --volume",
    "tvqp grey.tif -o out/a.png --dtype uint8 --angles map.tif --shear 0.3 --bregman 1",
    "tvqp grey.tif -o out/a.tif --transform 1,0.2,0,1 --estimator single",
    "tvqp grey.tif -o out/a.tif --estimator variational --as-printed --mu 900",
    "tvqp grey.tif -o out/a.tif --model sheared --as-printed --rho-x 5",
    "tvqp grey.tif -o out/a.tif --model sheared --shear 0.2 --weight 0",
    "adaptive-tv stack.tif -o out/a.tif --model ellipse --volume",
    "adaptive-tv stack.tif -o out/a.tif --model spacetime --as-printed --rounds 2",
    "adaptive-tv grey.tif -o out/a.tif --model double --as-printed --rounds 2",
    "adaptive-tv grey.tif -o out/a.tif --model quadratic --as-printed --rounds 2 --weight 3",
    "diffuse stack.tif -o out/a.tif --model eed --volume --spacing 1.5",
    "diffuse stack.tif -o out/a.tif --model ced --volume --scheme explicit --time 1",
    "diffuse grey.tif -o out/a.tif --model tv --weight 30 --rounds 2",
    "diffuse grey.tif -o out/a.tif --model tv --as-printed --time 9 --angles 12 --shear 0.2",
    "diffuse grey.tif -o out/a.tif --as-printed --time 3 --transform 2,0,0,1 --nu 0.01",
    "diffuse grey.tif -o out/a.tif --model sheared --shear map.tif --diffusivity tukey",
    "diffuse grey.tif -o out/a.tif --estimator variational --rounds 2 --edge-nu 0.5",
    "diffuse clean.tif -o out/a.tif --model ced --time 4",
    "gwl colour.tif -o out/a.tif --scheme reweighted",
    "gwl grey.tif -o out/a.tif --as-printed --time 1",
    "denoise stack.tif -o out/a.tif --volume",
    "estimate-angles stack.tif -o out/a.tif --volume --spacing 2",
    "estimate-angles grey.tif -o out/a.tif --model variational --as-printed --shear 0.3",
    "find-rectangles grey.tif -o out/a.json --angles 20 --max-size 50",
    "add-noise colour.tif --photons 9,8,7 --looks 3 --row-stripes 4 --hot-pixels 0.01 -o out/a.tif",
    "tvqp grey.tif -o out/a.tif --solver osqp --weight 40",
    "tvqp grey.tif -o out/a.tif --estimator variational --rounds 2",
    "tvqp grey.tif -o out/a.tif --model rof --rho 3 --backend numpy",
    "tvqp grey.tif -o out/a.tif --model rof --solver osqp",
    "tvqp large.tif -o out/a.tif --solver osqp",
    "tvqp grey.tif -o out/a.tif --volume",
    "tvqp large.tif -o out/a.tif --max-memory 100M",
    "tvqp colour.tif -o out/a.tif --dtype uint16 --reference colour.tif --plot out/p.png",
    "tvqp grey.tif holes.tif absent.tif -o out --reference clean.tif",
    "tvqp clean.tif -o out/a.tif",
    "denoise grey.tif holes.tif -o out --choice first --plot out",
    "diffuse stack.tif -o out/a.tif --snapshots out/s.tif --snapshot-count 3",
    "diffuse grey.tif -o out/a.tif --scheme explicit --time 2 --model tv",
    "diffuse grey.tif -o out/a.tif --scheme explicit --tau 1e-12",
    "gwl grey.tif -o out/a.tif --scheme explicit --time 2 --plot out/p.png",
    "estimate-angles grey.tif -o out/a.png --model double",
    "estimate-shear grey.tif --plot out/p.png",
    "find-rectangles grey.tif -o out/a.geojson --cartoon out/c.tif --edges out/e.png --plot out",
    "compare clean.tif grey.tif holes.tif --plot out/p.png --min-psnr 30",
    "add-noise colour.tif stack.tif --noise 9 -o out",
    "sample both --noise 9 --size 40 -o out/a.png",
)


def images() -> dict[str, np.ndarray]:
    clean = aniso_cli.sample("rectangles", size=96)
    grey = aniso_cli.add_noise(clean, noise=40)
    holes = grey.copy()
    holes[20:30, 40:45] = holes[::17, ::13] = np.nan
    shapes = aniso_cli.sample("polygons", size=700)
    return {
        "clean": clean,
        "map": clean / 8,
        "grey": grey,
        "holes": holes,
        "colour": aniso_cli.add_noise(data.astronaut()[60:160, 180:290], noise=15),
        "stack": aniso_cli.add_noise(aniso_cli.sample("moving", size=40)[:6], noise=20),
        "large": aniso_cli.add_noise(shapes[:, :640], noise=20),
        "mosaic": aniso_cli.add_noise(np.tile(data.camera(), (3, 4)), noise=20),
    }


def methods() -> Iterator[tuple[str, str | None]]:
    for command in (*RESTORING, *MEASURING):
        parameters = {each.name: each for each in main.aniso.commands[command].params}
        for model in parameters["model"].type.choices if "model" in parameters else [None]:
            yield command, model


def lines() -> Iterator[str]:
    for command, model in methods():
        options = f"-o out/a.{MEASURING.get(command, 'tif')}" + f" --model {model}" * bool(model)
        for name in ("grey", "colour", "holes", "stack"):
            yield f"{command} {name}.tif {options}"
        yield f"{command} large.tif {options} --max-memory 300M"
    yield from EXTRAS


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def of_line(line: str) -> str:
    with tempfile.TemporaryDirectory(dir=".") as folder:
        Path("out").mkdir()
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main.run([*line.split(), "--json"])
        written = sorted(Path("out").rename(Path(folder, "out")).iterdir())
        files = _digest(*(path.name.encode() + path.read_bytes() for path in written))
    said = (_digest(TIMES.sub(b"", stream.getvalue().encode())) for stream in (out, err))
    return " ".join([str(status), files, *said])


def of_call(command: str, *arguments: np.ndarray, **options: object) -> str:
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            result = getattr(aniso_cli, command.replace("-", "_"))(*arguments, **options)
        except ValueError as error:
            return str(error)
    fields = dict(vars(result), seconds=0)
    arrays = [np.asarray(fields.pop(name)) for name in ("image", "snapshots")]
    pixels = _digest(*(f"{a.dtype}{a.shape}".encode() + a.tobytes() for a in arrays if a.ndim))
    return f"{pixels} {_digest(repr([fields, [str(w.message) for w in said]]).encode())}"


def report() -> None:
    inputs = images()
    for name, image in inputs.items():
        tifffile.imwrite(f"{name}.tif", image)
    for line in lines():
        print(of_line(line), line, flush=True)
    grey, clean = inputs["grey"], inputs["clean"]
    arrays = {name: inputs[name] for name in ("grey", "colour", "holes", "stack")}
    arrays["masked"] = np.ma.masked_greater(inputs["colour"], 250)
    for command, model in methods():
        for name, image in arrays.items():
            print(
                of_call(command, image, **{"model": model} if model else {}), command, model, name
            )
    print(of_call("tvqp", grey, reference=clean, angles=inputs["map"]))
    print(of_call("tvqp", inputs["colour"].T.astype(">u2"), axes="CXY", nodata=255))
    print(of_call("tvqp", grey > 100, noise=0.3, reference=clean > 100))
    print(of_call("diffuse", inputs["stack"].reshape(2, 3, 40, 40), axes="TZYX", snapshot_count=2))
    print(of_call("compare", clean, inputs["holes"]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        report()
