"""Figures for people, each as the bytes of a PNG."""

from aniso_cli.reports.pictures.comparison import comparison_figure
from aniso_cli.reports.pictures.directions import map_figure
from aniso_cli.reports.pictures.rectangles import rectangles_figure
from aniso_cli.reports.pictures.restoration import restoration_figure

__all__ = ["comparison_figure", "map_figure", "rectangles_figure", "restoration_figure"]
