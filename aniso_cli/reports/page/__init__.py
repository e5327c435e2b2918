"""The HTML report: one page that needs no other file and no network."""

from aniso_cli.reports.page.document import html_report
from aniso_cli.reports.page.previews import Preview, fitted_figure, preview

__all__ = ["Preview", "fitted_figure", "html_report", "preview"]
