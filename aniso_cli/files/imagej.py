"""ImageJ's calibration and display ranges, for samples that have been multiplied by a gain."""

import numpy as np

from .ifd import Tag, find, without

Items = tuple[tuple[str, str], ...]

#: The sizes of the entries, and the entries: labels, ranges, look-up tables and regions.
IMAGEJ_TAGS = (50838, 50839)
CALIBRATION_KEYS = ("cf", "vunit", "zeroclip", "c0", "c1", "c2", "c3", "c4")
# By the number of ImageJ's function: the power of the gain that divides each coefficient.
_POWERS = {
    **dict.fromkeys("0123", (0, 1, 2, 3, 4)),  # polynomials
    "4": (0, 1),  # a·exp(bx)
    "6": (0, 1),  # a·ln(bx)
    "7": (0, 0, -1, 0),  # d + (a − d) / (1 + (x/c)^b)
    "11": (0, 1, 0),  # a·exp(−bx) + c
}
_POWER_LAW = "5"  # a·x^b


def rescaled(items: Items, gain: float) -> Items:
    """Without the calibration if its function cannot take the gain in."""
    known = dict(items)
    for key in {"min", "max"} & known.keys():
        try:
            known[key] = repr(float(known[key]) * gain)
        except ValueError:
            del known[key]
    try:
        powers = (float(known["c1"]),) if known["cf"] == _POWER_LAW else _POWERS[known["cf"]]
        for index, power in enumerate(powers):
            if (key := f"c{index}") in known:
                known[key] = repr(float(known[key]) / gain**power)
    except (KeyError, ValueError, ArithmeticError):
        return tuple(item for item in known.items() if item[0] not in CALIBRATION_KEYS)
    return tuple(known.items())


def with_rescaled_ranges(tags: tuple[Tag, ...], gain: float) -> tuple[Tag, ...]:
    counts, block = (find(tags, code) for code in IMAGEJ_TAGS)
    if not (counts and block and counts.numbers):
        return tags
    edges, data = np.cumsum(counts.numbers, dtype=np.int64), bytearray(block.data)
    entry = 0
    # After a signature, the first entry lists each kind of entry with how many there are.
    for start in range(4, min(int(edges[0]), len(data)) - 7, 8):
        if data[start : start + 4] == b"gnar" and entry + 1 < len(edges):
            ranges = data[edges[entry] : edges[entry + 1]]
            with np.errstate(all="ignore"):
                scaled = np.frombuffer(ranges, "<f8", len(ranges) // 8) * gain
            data[edges[entry] : edges[entry] + scaled.nbytes] = scaled.tobytes()
            break
        entry += int.from_bytes(data[start + 4 : start + 8], "little")
    return (*without(tags, block.code), Tag(block.code, block.kind, bytes(data)))
