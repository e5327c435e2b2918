"""Changes to an XMP packet, made in its text so that all else stays as it is."""

import html
import re

_RDF = b"http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_EMPTY = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="%s"></rdf:RDF></x:xmpmeta>' % _RDF
)
_HISTORY = (
    b'<rdf:Description rdf:about="%s" xmlns:xmpMM="http://ns.adobe.com/xap/1.0/mm/">'
    b"<xmpMM:History><rdf:Seq></rdf:Seq></xmpMM:History></rdf:Description>"
)
_EVENT = (
    b'<rdf:li rdf:parseType="Resource" xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#">'
    b"<stEvt:action>edited</stEvt:action><stEvt:softwareAgent>%s</stEvt:softwareAgent></rdf:li>"
)
# The old thumbnail, and what points to a gain map, a clip, a depth map or a further packet.
_STALE = (
    rb"x[ma]p:Thumbnails|(?:hdrgm|HDRGainMap|GDepth|GImage|GAudio):\w+|G?Container:Directory"
    rb"|G?Camera:(?:MotionPhoto|MicroVideo)\w*|xmpNote:HasExtendedXMP"
)
_STALE_PARTS = re.compile(
    rb"""\s(?:%s)=(?:"[^"]*+"|'[^']*+')|<(%s)\b(?:[^<>]*/>|(?:(?!<\1\b).)*?</\1>)"""
    % (_STALE, _STALE),
    re.DOTALL,
)


def without_stale(packet: bytes) -> bytes:
    return _STALE_PARTS.sub(b"", packet)


def upright(packet: bytes) -> bytes:
    return re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", packet)


def with_event(packet: bytes, agent: str) -> bytes:
    """With one more entry in its history, if there is an agent and a place for it."""
    if not agent:
        return packet
    noted = packet or _EMPTY
    if b"xmpMM:History" not in noted:
        about = re.search(rb"""rdf:about=["']([^"']*)""", noted)  # all descriptions must agree
        history = _HISTORY % (about[1] if about else b"")
        noted = noted.replace(b"</rdf:RDF>", history + b"</rdf:RDF>", 1)
    if not (end := re.search(rb"</rdf:Seq>\s*+</xmpMM:History>", noted)):
        return packet
    text = html.escape(re.sub(r"[\0-\x1f]", " ", agent), quote=False).encode()
    return noted[: end.start()] + _EVENT % text + noted[end.start() :]


def sole_agent(packet: bytes) -> str:
    """Of a packet that holds nothing but what `with_event` wrote."""
    found = re.search(rb"softwareAgent>([^<]*)", packet)
    agent = html.unescape(found[1].decode(errors="replace")) if found else ""
    return agent if with_event(b"", agent) == packet else ""
