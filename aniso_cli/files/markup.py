"""XML within limits. Prefixes stay part of the names, so a document is written as it was read."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from aniso_cli.errors import InputError

MOST_DEPTH, MOST_TAGS = 100, 2_000_000


def parse(text: str | bytes) -> Element | None:
    """None if it is not well-formed."""
    if (text.count("<") if isinstance(text, str) else text.count(b"<")) > MOST_TAGS:
        raise _refusal(f"has more than {MOST_TAGS:,} tags")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    try:
        _check(text)
        parser.Parse(text, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError):  # the last two for its encoding
        return None
    return builder.close()


def _check(text: str | bytes) -> None:
    """A pass that builds nothing, so that a refusal takes no memory."""
    depth = 0

    def start(name: str, attributes: object) -> None:
        nonlocal depth
        depth += 1
        if depth > MOST_DEPTH:
            raise _refusal(f"is nested more than {MOST_DEPTH} deep")

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*details: object) -> None:
        raise _refusal("has a DOCTYPE, which can expand without bound")

    parser = expat.ParserCreate()
    parser.ordered_attributes, parser.StartDoctypeDeclHandler = True, doctype
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.Parse(text, True)


def _refusal(cause: str) -> InputError:
    return InputError(f"its XML {cause}; export the image without that metadata")


def text_of(root: Element) -> str:
    return tostring(root, "unicode")


def name_of(element: Element) -> str:
    return element.tag.rpartition(":")[2]


def children(element: Element, *path: str) -> Iterator[Element]:
    """The elements at the end of a path of names, whatever their prefixes."""
    for child in element:
        if name_of(child) == path[0]:
            yield from children(child, *path[1:]) if path[1:] else [child]
