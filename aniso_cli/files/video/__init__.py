"""Video, through PyAV. It is an extra, so this is imported only once a video is met."""

from aniso_cli.errors import InputError

try:
    import av  # noqa: F401
except ImportError as error:
    raise InputError("video needs PyAV; run pip install 'aniso-cli[video]'") from error

from .coding import changes
from .read import open_stored
from .write import encoder_bytes, encoding

__all__ = ["changes", "encoder_bytes", "encoding", "open_stored"]
