"""The ZIP archive of an .xlsx workbook, whose XML parts are read as streams."""

import io
import posixpath
import zipfile
from collections.abc import Iterator
from xml.parsers import expat

from bayesbetalink.errors import DataError
from bayesbetalink.readers.grid import excerpt

# The name, the parent's name, the attributes and the text of an element.
Element = tuple[str, str, dict[str, str], str]

_CHUNK = 2**16
_LONGEST_TAG = 2**22
_DEEPEST = 100


def most_unpacked(raw: bytes) -> int:
    """Give the size to which a workbook may grow. Real ones grow some tenfold."""
    return 32_000_000 + 100 * len(raw)


class Package:
    """Parts by name, in any case, with one limit on all that is unpacked."""

    def __init__(self, raw: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        self.parts = {part.filename.lower(): part for part in self._archive.infolist()}
        self._allowance = most_unpacked(raw)

    def links(self, name: str) -> dict[str, tuple[str, str]]:
        """Give the kind and the name of each part that a part refers to, by identifier."""
        folder, file = posixpath.split(name)
        listing = posixpath.join(folder, "_rels", f"{file}.rels")
        links = {}
        for tag, _, link, _ in self.elements(listing) if listing in self.parts else ():
            if tag == "Relationship":
                target = posixpath.normpath(posixpath.join("/", folder, link["Target"]))
                links[link["Id"]] = posixpath.basename(link["Type"]), target.lstrip("/").lower()
        return links

    def elements(self, name: str) -> Iterator[Element]:
        """Yield each element as it closes, without its namespace: Strict OOXML has other ones."""
        closed: list[Element] = []
        parser, size = _parser(closed), 0
        for chunk in self._chunks(name):
            parser.Parse(chunk, False)
            size += len(chunk)
            # Expat goes over an unfinished tag again with every chunk.
            if size - parser.CurrentByteIndex > _LONGEST_TAG:
                raise ValueError("An XML tag does not end.")
            yield from closed
            closed.clear()
        parser.Parse(b"", True)
        yield from closed

    def _chunks(self, name: str) -> Iterator[bytes]:
        part = self.parts[name]
        # zipfile stops at the declared size, but with other methods only after unpacking.
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise DataError("It is compressed in a way that Excel does not use. Save it again.")
        if part.file_size > self._allowance:
            raise DataError(
                f"Its part {excerpt(part.filename)} would unpack to {part.file_size / 1e6:,.0f} "
                "MB, out of all proportion to the file. Save the table as CSV."
            )
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                self._allowance -= len(chunk)
                yield chunk


def _parser(closed: list[Element]) -> expat.XMLParserType:
    """Make a parser that appends to `closed`, and builds no tree."""
    opened: list[tuple[str, dict[str, str]]] = [("", {})]
    text: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        opened.append((tag.rpartition(":")[2], attributes))
        text.clear()
        if len(opened) > _DEEPEST:
            raise ValueError("The XML is nested too deeply.")

    def end(_: str) -> None:
        tag, attributes = opened.pop()
        closed.append((tag, opened[-1][0], attributes, "".join(text)))
        text.clear()

    def refuse_entities(*_: object) -> None:
        raise ValueError("The XML declares entities, which may expand without end.")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text.append
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entities
    return parser
