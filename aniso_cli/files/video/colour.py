"""Between a codec's planes and grey or RGB samples.

FFmpeg only rearranges planes and resamples chroma. The matrix is applied here, so that the way
back is the exact inverse at every depth.
"""

import av
import numpy as np
from av.video.reformatter import Interpolation

from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

from ..metadata import Tint

# The shares of red and blue in luma, by the matrix's number in ITU-T H.273.
# Without a number it is BT.601, as in FFmpeg.
LUMA_SHARES = {
    1: (0.2126, 0.0722), 2: (0.299, 0.114), 4: (0.30, 0.11), 5: (0.299, 0.114),
    6: (0.299, 0.114), 7: (0.212, 0.087), 9: (0.2627, 0.0593),
}  # fmt: skip
VIDEO_DEPTHS = (8, 9, 10, 12, 14, 16)
RGB, BT709, UNSPECIFIED = 0, 1, 2
LIMITED, FULL = 1, 2
_RESAMPLING = Interpolation.BICUBIC | Interpolation.ACCURATE_RND | Interpolation.BITEXACT
# Floats are held for so many rows at a time.
_STRIP = 64


@frozen
class Planes:
    """A planar pixel format without subsampling."""

    family: str  # "gray", "gbrp" or "yuv444p"
    depth: int
    matrix: int = UNSPECIFIED
    full_range: bool = False

    @classmethod
    def of(cls, frame: av.VideoFrame) -> "Planes":
        format = frame.format
        bits = [part.bits for part in format.components if not part.is_alpha]
        if "f16" in format.name or max(bits) > 16:
            raise InputError(f"its pixel format {format.name} is not read; convert it to TIFF")
        depth = min(depth for depth in VIDEO_DEPTHS if depth >= max(bits))
        if format.is_rgb or format.has_palette:
            return cls("gbrp", depth)
        if len(bits) == 1:
            return cls("gray", depth)
        full_range = frame.color_range == FULL or format.name.startswith("yuvj")
        return cls("yuv444p", depth, frame.colorspace, full_range)

    @property
    def name(self) -> str:
        return self.family + (f"{self.depth}le" if self.depth > 8 else "")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<u2" if self.depth > 8 else "u1")

    @property
    def peak(self) -> int:
        return 2**self.depth - 1

    def is_grey(self, frame: av.VideoFrame) -> bool:
        first, *others = self._planes(frame)
        neutral = 2 ** (self.depth - 1) if self.family == "yuv444p" else first
        return all((plane == neutral).all() for plane in others)

    def read(self, frame: av.VideoFrame, rows: slice, columns: slice, out: np.ndarray) -> None:
        """Fill `out`, of one band or three, with a window of the frame."""
        planes = [plane[rows, columns] for plane in self._planes(frame)]
        bands = out.shape[2]
        if self.family != "yuv444p":
            for band, plane in enumerate([planes[-1], *planes[:-1]][:bands]):
                out[..., band] = plane
            return
        forward, offsets = self._to_yuv()
        backward = np.linalg.inv(forward)[:bands]
        for top in range(0, len(out), _STRIP):
            strip = slice(top, top + _STRIP)
            parts = [plane[strip] - offset for plane, offset in zip(planes, offsets, strict=True)]
            for band, weights in enumerate(backward):
                out[strip, :, band] = self._rounded(_mixed(parts, weights))

    def frame(self, pixels: np.ndarray, peak: float, format: str, tint: Tint) -> av.VideoFrame:
        """The frame in `format` for (rows, columns, bands) samples that reach up to `peak`."""
        frame = av.VideoFrame(pixels.shape[1], pixels.shape[0], self.name)
        planes = self._views(frame)
        if self.family == "yuv444p":
            forward, offsets = self._to_yuv()
        else:
            forward, offsets = np.eye(3)[[1, 2, 0]], np.zeros(3)
        if pixels.shape[2] == 1:
            forward = forward.sum(axis=1, keepdims=True)
        for top in range(0, len(pixels), _STRIP):
            strip = slice(top, top + _STRIP)
            parts = list(np.moveaxis(pixels[strip], -1, 0) * (self.peak / peak))
            for plane, weights, offset in zip(planes, forward, offsets, strict=False):
                plane[strip] = self._rounded(_mixed(parts, weights) + offset)
        frame = frame.reformat(format=format, interpolation=_RESAMPLING, threads=1)
        frame.colorspace, frame.color_range = tint.matrix, tint.range
        frame.color_primaries, frame.color_trc = tint.primaries, tint.transfer
        return frame

    def _planes(self, frame: av.VideoFrame) -> list[np.ndarray]:
        if frame.format.name != self.name:
            span = FULL if self.full_range or self.family != "yuv444p" else LIMITED
            frame = frame.reformat(
                format=self.name,
                interpolation=_RESAMPLING,
                src_colorspace="default",  # FFmpeg refuses some, even where it has no use for them
                dst_colorspace="default",
                src_color_range=span,
                dst_color_range=span,
                threads=1,
            )
        return self._views(frame)

    def _views(self, frame: av.VideoFrame) -> list[np.ndarray]:
        return [
            np.frombuffer(memoryview(plane), self.dtype).reshape(frame.height, -1)[:, : frame.width]
            for plane in frame.planes
        ]

    def _to_yuv(self) -> tuple[np.ndarray, np.ndarray]:
        red, blue = LUMA_SHARES.get(self.matrix, LUMA_SHARES[UNSPECIFIED])
        luma = np.array([red, 1 - red - blue, blue])
        matrix = np.array(
            [luma, ((0, 0, 1) - luma) / (2 - 2 * blue), ((1, 0, 0) - luma) / (2 - 2 * red)]
        )
        step = 2.0 ** (self.depth - 8)
        if self.full_range:
            return matrix, step * np.array([0, 128, 128])
        spans = step * np.array([[219], [224], [224]]) / self.peak
        return matrix * spans, step * np.array([16, 128, 128])

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        return np.clip(np.rint(values), 0, self.peak)


def _mixed(parts: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
    # Not a matrix product, whose last bit could depend on the window.
    return np.add.reduce([part * weight for part, weight in zip(parts, weights, strict=True)])
