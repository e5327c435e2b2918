"""What is asked of one input, and what comes back. All of it is picklable."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from aniso_cli.reports.records import Record

if TYPE_CHECKING:
    from aniso_cli.reports.page import Preview

PIPE = "-"


@dataclass(frozen=True)
class Job:
    #: The input as the user would name it.
    name: str
    #: One file, or the frames of a sequence; none for the pipe.
    inputs: tuple[Path, ...]
    #: By option: "output", "plot" and the `EXTRA_OUTPUTS`. A sequence may have one output for
    #: each frame; every other entry is one path.
    outputs: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    #: Files read beside the input, by option: "reference", "mask", "angles", "shear".
    partners: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    piped_in: bytes | None = field(default=None, repr=False)
    pipes_out: bool = False
    #: Its place among the inputs.
    index: int = 0
    #: Why this job cannot run, if that is known beforehand.
    fault: str | None = None

    def output(self, role: str) -> Path | None:
        return self.outputs[role][0] if role in self.outputs else None

    def in_order(self, order: list[int]) -> "Job":
        """With the files that go with each frame of a sequence in the order of its frames."""

        def arranged(files: dict[str, tuple[Path, ...]]) -> dict[str, tuple[Path, ...]]:
            return {
                role: tuple(paths[k] for k in order) if len(paths) > 1 else paths
                for role, paths in files.items()
            }

        return replace(self, outputs=arranged(self.outputs), partners=arranged(self.partners))

    def record(self) -> Record:
        paths = self.outputs.get("output", ())
        output = str(paths[0].parent if len(paths) > 1 else paths[0]) if paths else None
        return {"input": self.name, "output": PIPE if self.pipes_out else output}


@dataclass(frozen=True)
class Done:
    record: Record
    piped_out: bytes | None = field(default=None, repr=False)
    #: For a map, its figure.
    preview: "Preview | bytes | None" = None
    #: The failure was one of the options, not of the file.
    misused: bool = False
