"""What is asked of every input, what of one, and what comes back. All of it is picklable."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from aniso_cli.files import ReadOptions
from aniso_cli.options import Settings

PIPE = "-"


@dataclass(frozen=True)
class Request:
    command: str
    settings: Settings = field(default_factory=Settings)
    read: ReadOptions = field(default_factory=ReadOptions)
    dtype: str | None = None
    peak: float | None = None
    backend: str | None = None
    #: The limit on the whole process, in bytes.
    memory: int = 2**62
    #: How many images the HTML report holds; 0 without one.
    previews: int = 0


@dataclass(frozen=True)
class Job:
    #: The input as the user would name it.
    name: str
    #: One file, or the frames of a sequence; none for the pipe.
    inputs: tuple[Path, ...]
    #: By option: "output", "plot", "snapshots", "cartoon", "edges". A sequence may have one output
    #: for each frame; every other entry is one path.
    outputs: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    #: Files read beside the input, by option: "reference", "angles", "shear".
    partners: dict[str, tuple[Path, ...]] = field(default_factory=dict)
    piped_in: bytes | None = field(default=None, repr=False)
    pipes_out: bool = False
    #: Its place among the inputs.
    index: int = 0
    #: Why this job cannot run, if that is known beforehand.
    fault: str | None = None

    def output(self, role: str) -> Path | None:
        return self.outputs[role][0] if role in self.outputs else None

    def record(self, **fields: Any) -> dict[str, Any]:
        paths = self.outputs.get("output", ())
        output = str(paths[0].parent if len(paths) > 1 else paths[0]) if paths else None
        return {"input": self.name, "output": PIPE if self.pipes_out else output, **fields}


@dataclass(frozen=True)
class Done:
    record: dict[str, Any]
    piped_out: bytes | None = field(default=None, repr=False)
    #: A `reports.page.Preview`, if the request wants one.
    preview: Any = None
    #: The failure was one of the options, not of the file.
    misused: bool = False
