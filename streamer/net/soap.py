"""SOAP as ONVIF uses it: reading XML from outside, and writing our own."""

import base64
import codecs
import contextlib
import hashlib
import html
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder, tostring

CONTENT_TYPE = "application/soap+xml; charset=utf-8"
MAX_DEPTH = 32
_SECURITY = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss"
NAMESPACES = {
    "s": "http://www.w3.org/2003/05/soap-envelope",
    "tt": "http://www.onvif.org/ver10/schema",
    "tds": "http://www.onvif.org/ver10/device/wsdl",
    "trt": "http://www.onvif.org/ver10/media/wsdl",
    "tr2": "http://www.onvif.org/ver20/media/wsdl",
    "ter": "http://www.onvif.org/ver10/error",
    "dn": "http://www.onvif.org/ver10/network/wsdl",
    "a": "http://schemas.xmlsoap.org/ws/2004/08/addressing",
    "d": "http://schemas.xmlsoap.org/ws/2005/04/discovery",
    "wsse": f"{_SECURITY}-wssecurity-secext-1.0.xsd",
    "wsu": f"{_SECURITY}-wssecurity-utility-1.0.xsd",
}
PASSWORD_DIGEST = f"{_SECURITY}-username-token-profile-1.0#PasswordDigest"
BASE64 = f"{_SECURITY}-soap-message-security-1.0#Base64Binary"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DECLARED = re.compile(rb"""(?i)encoding=["']((?:big|cp|euc|gb|iso|koi|latin|shift|windows)[\w-]*)""")
_LONG_VALUE = re.compile(r"""=\s*("[^"<]{512}|'[^'<]{512})""")
_AMPERSAND = re.compile(r"(?s)(<!\[CDATA\[.*?(?:]]>|\Z))|&(?:#?\w{1,8};)?")

Content = Mapping[str, Any]
"""Elements by name. A list repeats one, `@name` is an attribute and `#` the text. A bare name is `tt`'s."""


def parse(data: bytes) -> Element:
    """A SOAP envelope, however sloppy, or `ValueError`. Callers limit the size."""
    from lxml import etree  # 6 MB, which only those who use ONVIF should pay

    text = _NOT_IN_XML.sub("", _decoded(data))
    if "<!DOCTYPE" in text:
        raise ValueError("it has a DTD or entities")
    if _LONG_VALUE.search(text):  # a namespace is copied into each name, so a long one could take gigabytes
        raise ValueError("an attribute of it is too long")
    # After its first error libxml2 drops each "&" and "&amp;", which would spoil an address. Numbers stay.
    text = _AMPERSAND.sub(lambda found: found[1] or _as_numbers(html.unescape(found[0])), text)
    parser = etree.XMLParser(target=_ShallowTree(), recover=True, encoding="utf-8")
    root: Element | None = None
    with contextlib.suppress(etree.LxmlError, UnicodeError):
        root = etree.fromstring(text[text.find("<") :].encode(), parser)
    if root is None:
        raise ValueError("it is not well-formed XML")
    if local_name(root) != "Envelope" or root.find("{*}Body") is None:
        raise ValueError("it is not a SOAP envelope")
    return root


def _decoded(data: bytes) -> str:
    """What is valid as UTF-8 is taken for that, whatever it declares."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    with contextlib.suppress(UnicodeError):
        return data.decode()
    if declared := _DECLARED.search(data[:100]):
        with contextlib.suppress(LookupError):
            return data.decode(declared[1].decode(), "replace")
    return data.decode(errors="replace")


def _as_numbers(text: str) -> str:
    return "".join(f"&#{ord(each)};" for each in text)


class _ShallowTree:
    """Takes what lxml reads, in which a prefix that was never declared is no namespace."""

    def __init__(self) -> None:
        self._tree, self._depth = TreeBuilder(), 0
        self.data, self.close = self._tree.data, self._tree.close

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"its elements lie more than {MAX_DEPTH} deep")
        self._tree.start(tag, dict(attributes))

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(tag)


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def find_all(element: Element, *names: str) -> list[Element]:
    """The elements at this path, anywhere below. Cameras get namespaces wrong, so those are not compared."""
    return element.findall(".//" + "/".join(f"{{*}}{name}" for name in names))


def text_at(element: Element, *names: str) -> str:
    return next(((found.text or "").strip() for found in find_all(element, *names)), "")


def envelope(body: Content, header: Content | None = None) -> bytes:
    declared = {f"@xmlns:{prefix}": uri for prefix, uri in NAMESPACES.items()}
    [root] = _elements(
        {"s:Envelope": {**declared, **({"s:Header": header} if header else {}), "s:Body": body}}
    )
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode").encode()


def _elements(content: Content) -> Iterator[Element]:
    for name, values in content.items():
        for value in [] if name[0] in "@#" else values if isinstance(values, list) else [values]:
            inner = value if isinstance(value, Mapping) else {"#": value}
            attributes = {key[1:]: _text(each) for key, each in inner.items() if key[0] == "@"}
            element = Element(name if ":" in name else f"tt:{name}", attributes)
            element.text = _text(inner.get("#", ""))
            element.extend(_elements(inner))
            yield element


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else _NOT_IN_XML.sub("\ufffd", str(value))


def password_digest(nonce: bytes, created: str, password: str) -> str:
    """The proof of a password in a WS-UsernameToken."""
    return base64.b64encode(hashlib.sha1(nonce + (created + password).encode()).digest()).decode()
