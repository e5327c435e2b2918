"""Video, through PyAV."""

from functools import partial

from ..codec import WHOLE, Codec
from .coding import changes, peak_of
from .read import open_stored
from .write import encoder_bytes, encoding


def _codec(format: str, dtypes: tuple[str, ...], *holds: str, lossy: bool = False) -> Codec:
    return Codec(
        open_stored,
        dtypes=dtypes,
        holds=("stack", "frame timing", "sound", *holds),
        longest_side=16_384,
        peak=partial(peak_of, format=format),
        changes=partial(changes, format=format),
        options=("quality",) * lossy,
        film=partial(encoding, format),
        film_bytes=partial(encoder_bytes, format=format),
    )


MOV = _codec("mov", WHOLE, "wide colour tags", "pixel shape", lossy=True)
MP4 = _codec("mp4", WHOLE, "wide colour tags", "pixel shape", lossy=True)
WEBM = _codec("webm", ("uint8",), "wide colour tags", lossy=True)
MKV = _codec("mkv", WHOLE, "wide colour tags")
AVI = _codec("avi", WHOLE)
