"""Parses YAML into mappings, lists and text that remember their lines, within fixed limits.

Scalars stay text, because only the schema knows whether `no` is a name or a flag and whether
`1e-1` is a number. The tree is built from the parser's events so that a limit ends the work
at once; PyYAML's own composer would first recurse through the whole file.
PyYAML's loaders also keep no lines, and accept a repeated key without an error.
"""

import io
import re
from collections.abc import Callable
from itertools import islice
from typing import Any

import yaml

from coalition_mpc.phrases import nearest, quoted
from coalition_mpc.rigfile.errors import Keys, RigError
from coalition_mpc.rigfile.text_encoding import line_at
from coalition_mpc.rigfile.values import comma_advice

MAX_DEPTH = 20
MAX_VALUES = 700_000  # keys, scalars, lists and mappings, with every alias expanded
MAX_COLLECTIONS = 200_000  # lists and mappings as written; they cost more than scalars
MAX_ANCHORS = 20_000
TEXT_PER_VALUE = 100  # characters; longer text counts as several values

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
_MERGE_KEY = "<<"
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_ALLOWED_TAGS = frozenset(
    f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "seq", "map")
)
_CONTROL_CHARACTER = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]"
)
_SPLIT_NUMBER = re.compile(r"[+-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?")


class DictWithLines(dict[str, Any]):
    """A mapping, with the line of each key."""

    __slots__ = ("lines",)
    lines: dict[str, int]


class ListWithLines(list[Any]):
    """A list, with the line of each item."""

    __slots__ = ("lines",)
    lines: list[int]


def parse_document(text: str) -> Any:
    """Parse the one YAML document in normalized text. Its scalars are text or `None`."""
    if control := _CONTROL_CHARACTER.search(text):
        reason = f"remove the control character U+{ord(control.group()):04X}; a rig is plain text"
        raise RigError(reason, line=line_at(text, control.start()))
    if (position := f"\n{text}".find("\n%TAG")) >= 0:  # the parser is quadratic in their number
        raise RigError("a rig file takes no %TAG directive", line=line_at(text, position))
    builder = _TreeBuilder(_Parser(text).get_event)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, tuple(builder.keys)) from None


def line_of(document: Any, keys: Keys) -> int:
    """The line of the value at `keys`, or of the last key on the way to it that exists."""
    line, node = 1, document
    for key in keys:
        try:
            line, node = node.lines[key], node[key]
        except (AttributeError, LookupError, TypeError):
            break
    return line


def line_text(text: str, line: int) -> str:
    """One line of normalized text, without its comment."""
    return next(islice(io.StringIO(text), line - 1, None), "").partition("#")[0]


class _TreeBuilder:
    """Builds a tree from parser events, and counts what it would hold with aliases expanded."""

    def __init__(self, next_event: Callable[[], Any]) -> None:
        self.next_event = next_event
        self.anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many it counts as
        self.keys: list[str | int] = []
        self.count = 0
        self.collections = 0

    def document(self) -> Any:
        documents: list[Any] = []
        while not isinstance(event := self.next_event(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                documents.append(self.value(event))
                if documents[1:] not in ([], [None]):  # a closing `---` is harmless
                    raise self.error("a second YAML document starts here; keep one a file", event)
        return documents[0] if documents else None

    def value(self, event: Any) -> Any:
        kind, before = type(event), self.count
        value: Any
        if kind is yaml.AliasEvent:
            value = self.alias(event)
        elif event.tag is not None and event.tag not in _ALLOWED_TAGS:
            raise self.error(f"a rig file takes no tag such as {quoted(event.tag)}", event)
        else:
            self.count += 1
            if kind is yaml.ScalarEvent:
                value = event.value
                self.count += len(value) // TEXT_PER_VALUE
                if value in _NULLS and event.implicit[0]:
                    value = None
            else:
                value = self.collection(event)
            if event.anchor is not None:
                self.anchors[event.anchor] = value, self.count - before
                if len(self.anchors) > MAX_ANCHORS:
                    raise self.error(f"more than {MAX_ANCHORS:,} anchors", event)
        if self.count > MAX_VALUES:
            reason = f"more than {MAX_VALUES:,} keys and values, with every alias expanded"
            raise self.error(reason, event)
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            near = nearest(event.anchor, list(self.anchors)[-1000:])
            advice = f"; did you mean {quoted(near)}?" if near else ""
            reason = f"no value with the anchor {quoted(event.anchor)} ends before here{advice}"
            raise self.error(reason, event)
        value, count = self.anchors[event.anchor]
        self.count += count
        return value

    def collection(self, event: Any) -> DictWithLines | ListWithLines:
        self.collections += 1
        if self.collections > MAX_COLLECTIONS:
            raise self.error(f"more than {MAX_COLLECTIONS:,} lists and mappings", event)
        if len(self.keys) >= MAX_DEPTH:
            raise self.error(_TOO_DEEP, event)
        return self.mapping() if type(event) is yaml.MappingStartEvent else self.sequence()

    def sequence(self) -> ListWithLines:
        items = ListWithLines()
        items.lines = []
        self.keys.append(0)
        while type(event := self.next_event()) is not yaml.SequenceEndEvent:
            self.keys[-1] = len(items)
            items.lines.append(event.start_mark.line + 1)
            items.append(self.value(event))
        self.keys.pop()
        return items

    def mapping(self) -> DictWithLines:
        entries = DictWithLines()
        entries.lines = {}
        while type(event := self.next_event()) is not yaml.MappingEndEvent:
            key = getattr(event, "value", None)
            if key is None:
                raise self.error("a key must be a word; look for doubled braces", event)
            self.count += 1 + len(key) // TEXT_PER_VALUE
            if key[:1].isdigit():
                self.refuse_split_number(entries, event)
            self.keys.append(key)
            if key in entries:
                raise self.error(f"repeated key; it is also on line {entries.lines[key]}", event)
            entries.lines[key] = event.start_mark.line + 1
            entries[key] = self.value(self.next_event())
            self.keys.pop()
        if _MERGE_KEY in entries:
            self.merge(entries)
        return entries

    def refuse_split_number(self, entries: DictWithLines, event: Any) -> None:
        """To YAML, `{mass: 1,5}` is a mass of 1 followed by a key `5`."""
        key, value = next(reversed(entries.items()), ("", None))
        if isinstance(value, str) and _SPLIT_NUMBER.fullmatch(number := f"{value},{event.value}"):
            raise RigError(comma_advice(number), (*self.keys, key), entries.lines[key])

    def merge(self, entries: DictWithLines) -> None:
        """Fill in what `<<` brings. Own keys win, then those of the earlier source."""
        sources, line = entries.pop(_MERGE_KEY), entries.lines.pop(_MERGE_KEY)
        for source in sources if isinstance(sources, list) else [sources]:
            if not isinstance(source, DictWithLines):
                reason = f"expected an alias of a mapping, such as *cart, found {quoted(source)}"
                raise RigError(reason, (*self.keys, _MERGE_KEY), line)
            for key, value in source.items():
                if key not in entries:
                    entries[key], entries.lines[key] = value, source.lines[key]

    def error(self, reason: str, event: Any) -> RigError:
        return RigError(reason, tuple(self.keys), event.start_mark.line + 1)


def _syntax_error(error: yaml.MarkedYAMLError, text: str, keys: Keys) -> RigError:
    last = line_at(text, len(text.rstrip()))
    line = min(error.problem_mark.line + 1, last) if error.problem_mark else last
    if "nesting depth" in str(error.problem):  # libyaml reads ahead, and may meet its limit first
        return RigError(_TOO_DEEP, keys, line)
    reason = f"not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line + 1 < line:
        reason += f" ({error.context} from line {error.context_mark.line + 1})"
    written = line_text(text, line)
    # A no-break space after a colon joins two lines into one key, and the second gets the blame.
    if "\N{NO-BREAK SPACE}" in line_text(text, above := max(line - 1, 1)):
        line, written = above, "\N{NO-BREAK SPACE}"
    if "\t" in written:
        reason += "; use spaces, not tabs"
    elif "\N{NO-BREAK SPACE}" in written:
        reason += "; replace the no-break spaces with plain ones"
    elif written.startswith("```"):
        reason += "; remove the ``` lines that were copied with the text"
    else:
        reason += "; check the indentation, the brackets and the space after each colon"
    return RigError(reason, keys, line)
