"""demo/figure.png: polygons in white noise, a camera's noise, and a hard-compressed drawing."""

import sys

from PIL import Image

from aniso_cli.cli import main

NOISY = {"polygons": "polygons_noisy.png", "coffee": "coffee_noisy.png", "map": "map_noisy.jpg"}

if __name__ == "__main__":
    for name, noisy in NOISY.items():
        line = f"denoise sample_images/{noisy} --reference sample_images/{name}.png"
        outputs = f"-o demo/{name}.png --plot demo/{name}_figure.png"
        if status := main.run([*line.split(), *outputs.split()]):
            sys.exit(status)
    figures = [Image.open(f"demo/{name}_figure.png") for name in NOISY]
    size = max(each.width for each in figures), sum(each.height for each in figures)
    sheet, top = Image.new("RGB", size, "white"), 0
    for figure in figures:
        sheet.paste(figure, (0, top))
        top += figure.height
    sheet.save("demo/figure.png")
