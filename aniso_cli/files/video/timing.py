"""When each frame is shown."""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
from av.video.stream import VideoStream

from ..header import Header
from ..metadata import Timing

DEFAULT_RATE = Fraction(25)
# MP4 counts a track's ticks in 32 bits where it can.
_FINEST_CLOCK = 10**6
_MILLISECOND = Fraction(1, 1000)


def timing_in(stream: VideoStream, stamps: np.ndarray | None, count: int, last: int) -> Timing:
    """`stamps` rise, or are None where the file has none. The last frame takes `last` ticks."""
    rates = [rate for rate in (stream.guessed_rate, stream.average_rate) if rate] or [DEFAULT_RATE]
    tick = stream.time_base
    if stamps is None or not tick:
        return steady(rates[0], count)
    for rate in rates:
        # Matroska rounds to milliseconds, which must not make a steady film a variable one.
        slack = min(1, _MILLISECOND / tick, 1 / (2 * rate * tick))
        ideal = stamps[0] + np.arange(count) * float(1 / (rate * tick))
        clock = math.lcm(rate.numerator, tick.denominator)
        if np.abs(stamps - ideal).max() <= slack and (not stamps[0] or clock <= _FINEST_CLOCK):
            return steady(rate, count, int(stamps[0]) * tick)
    end = stamps[-1] + (last or max(round(1 / (rates[-1] * tick)), 1))
    return Timing(rates[-1], tick, (*stamps.tolist(), int(end)))


def steady(rate: Fraction, count: int, start: Fraction = Fraction(0)) -> Timing:
    clock = math.lcm(rate.numerator, start.denominator)
    first, step = int(start * clock), int(clock / rate)
    return Timing(rate, Fraction(1, clock), range(first, first + (count + 1) * step, step))


def timing_of(header: Header) -> Timing | None:
    """That of a video, of an animation, or the playing speed of an ImageJ stack."""
    metadata, count = header.metadata, header.shape[0]
    if metadata.film:
        return metadata.film.timing
    durations = metadata.durations
    if durations and all(0 < duration < math.inf for duration in durations):
        rate = _rate(1000 * count / sum(durations))
        if len(set(durations)) == 1:
            return steady(rate, count)
        clock = 90_000  # holds whole milliseconds and the common frame rates
        ticks = (round(time * clock / 1000) for time in accumulate(durations, initial=0))
        return Timing(rate, Fraction(1, clock), tuple(ticks))
    try:
        fps = float(dict(metadata.imagej).get("fps", 0))
    except ValueError:
        return None
    return steady(_rate(fps), count) if 0 < fps < math.inf else None


def _rate(per_second: float) -> Fraction:
    if per_second < 1:
        return 1 / Fraction(1 / per_second).limit_denominator(1001)
    return Fraction(per_second).limit_denominator(1001)
