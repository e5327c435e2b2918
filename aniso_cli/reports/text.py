"""Values as people read them, the same in a terminal, a figure and a page."""

import unicodedata

# Controls, format marks (which can reverse a line), undecodable bytes, and line breaks.
UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """The text on one line, with whatever is invisible or undecodable spelled out."""
    return "".join(
        escaped(letter) if unicodedata.category(letter) in UNPRINTABLE else letter
        for letter in text
    )


def escaped(letter: str) -> str:
    """A character as its backslash escape; an undecodable byte of a file name as that byte."""
    if "\udc80" <= letter <= "\udcff":
        return f"\\x{ord(letter) - 0xDC00:02x}"
    return letter.encode("unicode_escape").decode("ascii")


def number(value: float, digits: int = 4) -> str:
    """About `digits` significant digits, without an exponent for 16-bit or 24-bit values."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e8 else f"{value:.{digits}g}"
