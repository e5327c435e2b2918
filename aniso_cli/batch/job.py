"""What is asked of one input, and what comes back. All of it is picklable."""

from collections.abc import Callable
from dataclasses import field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from aniso_cli.frozen import frozen
from aniso_cli.reports.records import Record

if TYPE_CHECKING:
    from aniso_cli.reports.page import Preview

PIPE = "-"
Paths = tuple[Path, ...]


@frozen
class Job:
    #: The input as the user would name it.
    name: str
    #: One file, or the frames of a sequence; none for the pipe.
    inputs: Paths
    #: By option: "output", "plot" and the `EXTRA_OUTPUTS`. A sequence may have one output for
    #: each frame; every other entry is one path.
    outputs: dict[str, Paths] = field(default_factory=dict)
    #: Files read beside the input, by option: "reference", "mask", "angles", "shear".
    partners: dict[str, Paths] = field(default_factory=dict)
    piped_in: bytes | None = field(default=None, repr=False)
    pipes_out: bool = False
    #: Its place among the inputs.
    index: int = 0
    #: Why this job cannot run, if that is known beforehand.
    fault: str | None = None

    def output(self, role: str) -> Path | None:
        return self.outputs[role][0] if role in self.outputs else None

    def with_paths(self, change: Callable[[Paths], Paths]) -> "Job":
        """With the inputs, and the files of each option, changed."""
        return replace(
            self,
            inputs=change(self.inputs),
            outputs={role: change(paths) for role, paths in self.outputs.items()},
            partners={role: change(paths) for role, paths in self.partners.items()},
        )

    def record(self) -> Record:
        paths = self.outputs.get("output", ())
        output = str(paths[0].parent if len(paths) > 1 else paths[0]) if paths else None
        return {"input": self.name, "output": PIPE if self.pipes_out else output}


@frozen
class Done:
    record: Record
    piped_out: bytes | None = field(default=None, repr=False)
    #: For a map, its figure.
    preview: "Preview | bytes | None" = None
    #: The failure was one of the options, not of the file.
    misused: bool = False
