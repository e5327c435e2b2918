"""What is asked of a file when it is opened."""

from dataclasses import dataclass, field
from typing import Any

from aniso_cli.errors import InputError

from . import stored


@dataclass(frozen=True)
class ReadOptions(stored.ReadOptions):
    #: Of the TIFF outputs that are made from it.
    compression: str | None = None
    #: Which image of a TIFF that holds several. Without it, such a file raises `SeveralImages`.
    image: int | None = None
    #: Remembers each file's list of images, so that opening all in turn takes linear time.
    listings: dict[object, Any] | None = field(default=None, compare=False)


class SeveralImages(InputError):
    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.count = count

    def __str__(self) -> str:
        return f"holds {self.count} images where one is needed; split it, as with tiffsplit"
