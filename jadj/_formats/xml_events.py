"""Streams XML elements to a handler, checked against a small schema, with their line numbers."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn, Protocol
from xml.parsers import expat

from jadj._errors import InputError, listing

_DEEPEST = 32


class Element(NamedTuple):
    """What an element may hold."""

    attributes: frozenset[str]
    children: frozenset[str]
    has_text: bool


def element(attributes: str = "", children: str = "", has_text: bool = False) -> Element:
    return Element(frozenset(attributes.split()), frozenset(children.split()), has_text)


class Handler(Protocol):
    """A short cut gets each child of its element first, like `start`, and says if it found it sound and took it."""

    @property
    def short_cuts(self) -> Mapping[str, Callable[[str, dict[str, str], int], bool]]: ...

    def start(self, tag: str, attributes: dict[str, str], line: int) -> None: ...

    def end(self, tag: str, text: str) -> None:
        """Close an element that may hold text or other elements."""

    def note(self, tag: str, words: list[str]) -> None:
        """Take the words of a <?jadj ...?> instruction within an element."""


def parse(text: str, source: str, schema: Mapping[str, Element], handler: Handler) -> None:
    """Feed a document to `handler`. `schema[""]` describes the document itself.

    No element of a schema may hold itself, so the schema bounds the depth too.
    """
    parser, body, skipped = _guarded(text)
    open_tags = [""]
    pieces: list[str] = []
    # These handlers run millions of times, so they look up as little as they can.
    within = {tag: {child: schema[child].attributes for child in own.children} for tag, own in schema.items()}
    with_text = {tag for tag, own in schema.items() if own.has_text}
    with_content = with_text | {tag for tag, own in schema.items() if own.children}
    short_cuts = handler.short_cuts

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent = open_tags[-1]
        if parent in short_cuts and short_cuts[parent](tag, attributes, parser.CurrentLineNumber + skipped):
            open_tags.append(tag)
            return
        tag = tag.rpartition(":")[2]
        known = within[parent].get(tag)
        if known is None:
            allowed = listing(f"<{child}>" for child in sorted(schema[parent].children)) or "no element"
            raise InputError(f"{f'<{parent}>' if parent else 'the file'} may hold {allowed}, not <{tag:.40}>")
        if not known.issuperset(attributes):
            foreign = [key for key in attributes.keys() - known if ":" not in key and key != "xmlns"]
            if foreign:
                raise InputError(f"<{tag}> has no attribute {foreign[0]!r:.40}; it takes {listing(sorted(known), 20)}")
        open_tags.append(tag)
        handler.start(tag, attributes, parser.CurrentLineNumber + skipped)

    def end(_: str) -> None:
        tag = open_tags.pop()
        if tag in with_content:
            handler.end(tag, "".join(pieces))
            pieces.clear()

    def characters(data: str) -> None:
        if open_tags[-1] in with_text:
            pieces.append(data)
        elif not data.isspace():
            raise InputError(f"<{open_tags[-1]}> holds the stray text {data.strip()!r:.40}")

    def instruction(target: str, data: str) -> None:
        if target == "jadj":
            handler.note(open_tags[-1], data.split())

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.ProcessingInstructionHandler = instruction
    _run(parser, body, skipped, source)


def parse_open(
    text: str,
    source: str,
    on_start: Callable[[list[str], dict[str, str], int], None],
    on_end: Callable[[list[str], str], None],
) -> None:
    """For a format that gains elements with each version. Both handlers get the open tags, from the root."""
    parser, body, skipped = _guarded(text)
    open_tags: list[str] = []
    pieces: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_tags) == _DEEPEST:
            raise InputError(f"elements are nested over {_DEEPEST} deep")
        open_tags.append(tag.rpartition(":")[2])
        pieces.clear()
        on_start(open_tags, attributes, parser.CurrentLineNumber + skipped)

    def end(_: str) -> None:
        on_end(open_tags, "".join(pieces).strip())
        open_tags.pop()
        pieces.clear()

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = pieces.append
    _run(parser, body, skipped, source)


def _guarded(text: str) -> tuple[expat.XMLParserType, str, int]:
    """A parser that refuses entities, the text from its first tag, and the lines before that."""

    def refuse_entity(name: str, *_: object) -> NoReturn:
        raise InputError(f"the XML entity {name!r:.40} is refused: write its text in place")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = refuse_entity
    parser.SkippedEntityHandler = refuse_entity
    body = text.lstrip()
    return parser, body, text.count("\n", 0, len(text) - len(body))


def _run(parser: expat.XMLParserType, body: str, skipped: int, source: str) -> None:
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        fault = expat.ErrorString(error.code)
        raise InputError(f"{source}, line {error.lineno + skipped}: not well-formed XML: {fault}") from None
    except UnicodeError:
        raise InputError(f"{source}: the text has characters that XML cannot hold") from None
    except InputError as error:
        raise InputError(f"{source}, line {parser.CurrentLineNumber + skipped}: {error}", error.points) from None
