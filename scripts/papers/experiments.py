"""Each paper's figures as (figure, scene, command), with its parameters for images on 0..255.

`aniso` commands get --as-printed unless they are `ours`. map.tif is the last map.
"""

_VARIATIONAL = "--estimator variational --sigma {} --mu {}".format
_FLOW = "diffuse --model tv --epsilon {} --tau {} --time {} --nu {}".format
SETZER = [
    ("1", "rectangles50", "diffuse --model eed --sigma 2.5 --contrast 1.5 --time 400"),
    ("1", "rectangles50", f"tvqp {_VARIATIONAL(1.5, 300000)} --weight 150 --nu 0.00027"),
    ("2", "rectangles", "estimate-angles --model variational --sigma 2.5 --mu 400000"),
    ("2", "rectangles", f"tvqp {_VARIATIONAL(2.5, 400000)} --weight 800 --nu 0.000125"),
    ("2", "rectangles", f"{_FLOW(0.0316, 0.1, 800, 0.001)} --sigma 2.5 --mu 400000"),
    ("3", "sheared", f"tvqp {_VARIATIONAL(1.5, 300000)} --shear 0.92 --weight 150 --nu 0.00027"),
    ("3", "sheared", f"{_FLOW(0.0316, 0.1, 180, 0.01)} --sigma 1.5 --mu 300000 --shear 0.92"),
    ("4", "town", f"tvqp {_VARIATIONAL(0.8, 20000)} --weight 50 --nu 0 --rounds 3"),
    ("4", "town", f"{_FLOW(0.316, 0.05, 35, 0.005)} --sigma 0.8 --mu 20000 --rounds 3"),
    ("5", "polygons", f"tvqp {_VARIATIONAL(1.5, 10000)} --weight 150 --nu 0.00067 --rounds 4"),
    ("5", "polygons", f"{_FLOW(0.707, 0.1, 170, 0.00333)} --sigma 1.5 --mu 10000 --rounds 4"),
    ("Section 3", "box", "tvqp --angles 0 --weight 800 --nu 0 --tolerance 0.01"),
    ("2, ours", "rectangles", "tvqp"),
]

_SHEAR = "--sigma {} --rho {} --rho-x {} --rho-y {}".format
_SHEARED = "diffuse --model sheared --shear map.tif --contrast 1.5"
STEIDL = [
    ("1", "rectangles", "tvqp --model rof --weight 1000"),
    ("1", "rectangles", "diffuse --model perona-malik --sigma 3 --contrast 1.5 --time 400"),
    ("1", "rectangles", "diffuse --model perona-malik --sigma 3 --contrast 1.5 --time 3000"),
    ("1", "rectangles", "diffuse --model eed --sigma 2.5 --contrast 1.5 --time 400"),
    ("2", "rectangles0", "estimate-angles --model variational --sigma 0.5 --mu 10000"),
    ("2", "rectangles0", "estimate-angles --sigma 0.5 --rho 13"),
    ("5", "rectangles", "diffuse --sigma 2.5 --rho 20 --contrast 1.5 --time 400"),
    ("5", "rectangles", "tvqp --sigma 2.5 --rho 20 --weight 800 --nu 0.000125"),
    ("5", "rectangles", "non-local means, twice"),
    ("6", "parallelograms", f"estimate-shear {_SHEAR(5, 2, 35, 20)}"),
    ("6", "parallelograms", f"{_SHEARED} --sigma 2.5 --time 400"),
    ("6", "parallelograms", "tvqp --model sheared --shear map.tif --weight 1000 --nu 0.0001"),
    ("7", "arrow", f"estimate-shear {_SHEAR(2, 1, 25, 12)}"),
    ("7", "arrow", f"{_SHEARED} --sigma 2 --time 300"),
    ("7", "arrow", "tvqp --model sheared --shear map.tif --weight 600 --nu 0.000117"),
    ("8", "bricks", f"tvqp --model sheared {_SHEAR(6, 1, 20, 20)} --weight 150 --nu 0.00067"),
    ("8", "bricks", "tvqp --model rof --weight 200"),
    ("9", "town", "estimate-angles --sigma 0.5 --rho 15"),
    ("10", "town", "tvqp --sigma 0.5 --rho 10 --weight 50 --nu 0.002"),
    ("10", "town", "tvqp --sigma 0.5 --rho 10 --weight 100 --nu 0.001"),
    ("10 to 12, ours", "town", "find-rectangles --sigma 0.5 --rho 10 --weight 100"),
]

_ELLIPSE = "adaptive-tv --sigma 1 --rho {} --contrast 8.06 --weight {}".format
GRASMAIR = [
    ("1", "peaks", "tvqp --model rof --weight 255"),
    ("1", "peaks", f"{_ELLIPSE(5, 5)} --model quadratic"),
    ("1", "peaks", _ELLIPSE(5, 128)),
    *(
        ("2, 3", "stripes", f"{_ELLIPSE(20, weight)}{model} --rounds {rounds}")
        for weight, model in ((64, ""), (10, " --model quadratic"))
        for rounds in (1, 10)
    ),
    *(("4", "camera", _ELLIPSE(5, weight)) for weight in (13, 64, 128)),
    ("5", "camera", "tvqp --model rof --weight 128"),
    ("5", "camera", f"{_ELLIPSE(5, 10)} --model quadratic"),
    ("none", "ramp", "tvqp --model rof --weight 64"),
    ("none", "ramp", _ELLIPSE(5, 64)),
    ("none", "ramp", "adaptive-tv --sigma 1 --rho 5 --contrast 1 --weight 64"),
]

LENZEN = [
    ("1", "slanted", "tvqp --model rof --weight 153"),
    ("1", "slanted", "adaptive-tv --model double --weight 153"),
    ("2, 3", "text", "tvqp --model rof --weight 102"),
    ("3: D(f)", "text", "adaptive-tv --model double --weight 102 --rounds 1"),
    ("2, 3: D(p)", "text", "adaptive-tv --model double --weight 102"),
    ("4 to 6", "depths", "tvqp --model rof --weight 77"),
    ("4 to 6", "depths", "tvqp --model rof --weight 77 --volume"),
    ("4 to 6", "depths", "adaptive-tv --model spacetime --weight 77"),
]

LU = [
    (figure + note, scene, command)
    for figure, scene in (("2, 3", "saddle"), ("4, 5", "arctan"), ("6", "moon"))
    for note, command in (
        ("", "TV at its best weight"),
        ("", "gwl --model tgv"),
        ("", "BM3D"),
        ("", "gwl --weight 100 --contrast 1 --tau 0.01"),
        ("", "gwl --weight 100 --contrast 1 --scheme reweighted"),
        (", ours", "gwl"),
    )
] + [
    ("2 to 5", f"{scene}, 512²", "gwl --weight 100 --contrast 1 --tau 0.01")
    for scene in ("saddle", "arctan")
]
PAPERS = {"setzer": SETZER, "steidl": STEIDL, "grasmair": GRASMAIR, "lenzen": LENZEN, "lu": LU}
