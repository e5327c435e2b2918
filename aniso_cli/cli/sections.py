"""The options of a command in groups, the everyday ones first, for the help and the man pages."""

import click

EXPERTS = "For experts: the method's parameters"
#: An option that is not named here is for experts.
SECTIONS = {
    "Everyday": "output model strength colour_strength keep_grain noise region volume plot "
    "min_psnr size min_size max_size min_score seed help",
    "What is wrong with the image": "specks stripes law mask fill fill_radius nodata wrap "
    "noise_right photons looks row_stripes column_stripes hot_pixels hot_height dead_pixels "
    "salt_pepper",
    "More outputs": "residual report json reference peak snapshots snapshot_count cartoon edges "
    "coherence_map energy_map histogram verbose quiet",
    "Files and folders": "recursive update sequence dtype quality compression format axes alpha "
    "spacing",
    EXPERTS: "",
    "For experts: the machine": "jobs threads max_memory max_pixels scheduler backend",
}


def sections(context: click.Context) -> dict[str, dict[str, str]]:
    """By title: each option as it is written, with its help."""
    options = {
        "help" if "--help" in option.opts else option.name: option  # whose name varies with click
        for option in context.command.get_params(context)
        if isinstance(option, click.Option)
    }
    named = {title: names.split() for title, names in SECTIONS.items()}
    named[EXPERTS] = [str(k) for k in options if not any(k in names for names in named.values())]
    records = {
        title: (options[name].get_help_record(context) for name in names if name in options)
        for title, names in named.items()
    }
    found = {title: dict(filter(None, each)) for title, each in records.items()}
    return {title: entries for title, entries in found.items() if entries}


class Sectioned(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, entries in sections(ctx).items():
            with formatter.section(title):
                formatter.write_dl(list(entries.items()))
