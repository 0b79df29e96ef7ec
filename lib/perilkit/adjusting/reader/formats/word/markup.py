"""The names and values of WordprocessingML, and the styles that hide, strike or raise a run of text."""

import re
from dataclasses import dataclass, field
from typing import Any

from lxml import etree

_PARSER = etree.XMLParser(
    resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True, collect_ids=False
)
_LARGEST_NUMBER = 200
Effects = frozenset[str]  # the effects that are on
PLAIN: Effects = frozenset()
HIDING: Effects = frozenset({"vanish", "strike", "dstrike"})
_EFFECTS = HIDING | {"vertAlign", "position"}
_TOGGLES = {"vanish", "strike"}  # set by both the paragraph's style and the run's, they cancel
_LEAST_RISE = 4  # half-points
_LONGEST_CHAIN = 50
_MOST_TAGS_REMEMBERED = 10_000


class _LocalNames(dict[Any, str]):
    """Maps a tag to its name without the namespace, which differs in strict files."""

    def __missing__(self, tag: Any) -> str:
        name = tag.rpartition("}")[2] if isinstance(tag, str) else ""
        if len(self) < _MOST_TAGS_REMEMBERED:
            self[tag] = name
        return name


LOCAL_NAMES = _LocalNames()


def parse(content: bytes) -> Any:
    return etree.fromstring(content, _PARSER)


def namespace(element: Any) -> str:
    return str(element.tag[: element.tag.find("}") + 1])


def value(element: Any, name: str = "val") -> str:
    """Return an attribute of an element, or "" if either is absent."""
    return "" if element is None else str(element.get(namespace(element) + name, ""))


def number(element: Any, default: int) -> int:
    """Return an element's value as a small whole number, such as a cell's span."""
    text = value(element)
    return min(int(text), _LARGEST_NUMBER) if text.isdecimal() else default


def is_on(switch: Any) -> bool:
    """Whether a switch is on: it is if it is there, unless it says otherwise."""
    return switch is not None and value(switch) not in ("0", "false", "off")


def properties_of(element: Any, name: str) -> dict[str, Any]:
    """Return by name the properties that open a paragraph, a row or a cell."""
    for child in element[:2]:
        if LOCAL_NAMES[child.tag] == name:
            return {LOCAL_NAMES[each.tag]: each for each in child} if len(child) else {}
    return {}


def chosen_alternative(alternatives: Any) -> Any:
    """Of several renderings of one thing, return the first that has text."""
    return next((each for each in alternatives if next(each.iter("{*}t"), None) is not None), ())


@dataclass(frozen=True, eq=False)
class Styles:
    """The styles that hide, strike or raise text, themselves or by inheritance."""

    of_paragraphs: dict[str, Effects] = field(default_factory=dict)
    of_runs: dict[str, dict[str, bool]] = field(default_factory=dict)
    usual: Effects = PLAIN  # of a paragraph that names no style

    def effects_on(self, properties: Any, paragraph: Effects) -> Effects:
        """Return the effects on a run, from its own properties and its paragraph's effects."""
        effects_on = paragraph
        for mark in properties:  # the style comes first
            name = LOCAL_NAMES[mark.tag]
            if name in _EFFECTS:
                effects_on = effects_on | {name} if _is_set(mark) else effects_on - {name}
            elif name == "rStyle" and self.of_runs:
                for effect, is_set in self.of_runs.get(value(mark), {}).items():
                    if is_set:
                        effects_on = effects_on ^ {effect} if effect in _TOGGLES else effects_on | {effect}
                    elif effect not in _TOGGLES:
                        effects_on -= {effect}
        return effects_on


def _is_set(mark: Any) -> bool:
    name = LOCAL_NAMES[mark.tag]
    if name == "position":
        rise = re.fullmatch(r"(\d{1,4}(?:\.\d+)?)(pt)?", value(mark))
        return rise is not None and float(rise[1]) * (2 if rise[2] else 1) >= _LEAST_RISE
    return value(mark) == "superscript" if name == "vertAlign" else is_on(mark)


def read_styles(root: Any) -> Styles:
    """Read styles.xml, following each style's chain of ancestors."""
    w = namespace(root)
    own: dict[Any, dict[str, bool]] = {}
    for mark in root.iter(*(w + name for name in _EFFECTS)):
        own.setdefault(mark.getparent().getparent(), {})[LOCAL_NAMES[mark.tag]] = _is_set(mark)
    if not own:
        return Styles()
    named = {value(style, "styleId"): style for style in root.iterchildren(f"{w}style")}
    paragraphs: dict[str, Effects] = {}
    runs: dict[str, dict[str, bool]] = {}
    usual = PLAIN
    for name, style in named.items():
        effects: dict[str, bool] = {}
        ancestor = style
        for _ in range(_LONGEST_CHAIN):
            effects = own.get(ancestor, {}) | effects
            if (base := value(ancestor.find(f"{w}basedOn"))) not in named:
                break
            ancestor = named[base]
        if value(style, "type") in ("paragraph", ""):
            paragraphs[name] = frozenset(effect for effect, is_set in effects.items() if is_set)
            usual = paragraphs[name] if value(style, "default") in ("1", "true", "on") else usual
        elif effects:
            runs[name] = effects
    return Styles(paragraphs if any(paragraphs.values()) else {}, runs, usual)
