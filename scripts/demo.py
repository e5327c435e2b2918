"""demo/figure.png: polygons in white noise above a photograph in a camera's noise."""

import sys

from PIL import Image

from aniso_cli.cli import main

NAMES = ("polygons", "coffee")

if __name__ == "__main__":
    for name in NAMES:
        line = f"denoise sample_images/{name}_noisy.png --reference sample_images/{name}.png"
        outputs = f"-o demo/{name}.png --plot demo/{name}_figure.png"
        if status := main.run([*line.split(), *outputs.split()]):
            sys.exit(status)
    figures = [Image.open(f"demo/{name}_figure.png") for name in NAMES]
    size = max(each.width for each in figures), sum(each.height for each in figures)
    sheet, top = Image.new("RGB", size, "white"), 0
    for figure in figures:
        sheet.paste(figure, (0, top))
        top += figure.height
    sheet.save("demo/figure.png")
