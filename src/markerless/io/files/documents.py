"""Text in YAML, TOML, JSON or XML as dicts and lists, within the limits on size and nesting."""

import json
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from markerless.errors import MarkerlessError
from markerless.io.files import limits
from markerless.io.files.text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_TOO_DEEP = f"it is nested beyond the limit of {limits.DEEPEST_NESTING} levels"
_MOST_QUOTED = 300  # characters of a parser's message
_TOML_LINE = re.compile(r"""^[ \t]*(\[[\w"' .-]+\][ \t]*(#.*)?$|[\w"'.-]+[ \t]*=)""", re.MULTILINE)
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*[\w"'-]+[ \t]*){{{limits.DEEPEST_NESTING}}}""")


def _check_extent(root: Any, children: Callable[[Any], list[Any]]) -> None:
    """Count values level by level, as often as they are referred to: a few YAML aliases can stand for billions."""
    level = [root]
    count = 0
    for _ in range(limits.DEEPEST_NESTING + 1):
        below: list[Any] = []
        for value in level:
            below += children(value)
            if count + len(below) > limits.MOST_VALUES:
                raise ValueError(f"it holds more than the limit of {limits.MOST_VALUES} values")
        if not below:
            return
        level = below
        count += len(below)
    raise ValueError(_TOO_DEEP)


def _children(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []


def _yaml_children(node: yaml.Node) -> list[yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        return node.value if isinstance(node, yaml.SequenceNode) else []
    seen = set()
    for key, _ in node.value:
        if isinstance(key.value, str) and key.value != "<<":
            if key.value in seen:
                raise ValueError(f"'{key.value}' is given twice, again in line {key.start_mark.line + 1}")
            seen.add(key.value)
    return [member for pair in node.value for member in pair]


def _yaml(text: str, kind: type[yaml.SafeLoader | yaml.BaseLoader] = yaml.BaseLoader) -> Any:
    if len(text) > limits.LARGEST_YAML:
        raise ValueError(f"it is beyond the limit of {limits.LARGEST_YAML >> 20} MB")
    # OpenCV's first line is not YAML, and a tab after a value is, but not to PyYAML.
    text = re.sub(r"\A\s*%YAML.*", "", text)
    loader = kind(re.sub(r"(?<=\S)[ \t]+", lambda blank: blank[0].replace("\t", " "), text))
    if (root := loader.get_single_node()) is None:
        return None
    _check_extent(root, _yaml_children)
    return loader.construct_document(root)


def _toml(text: str) -> Any:
    if _LONG_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    return tomllib.loads(text)


def _xml(text: str) -> Any:
    if "<!ENTITY" in text:
        raise ValueError("it declares entities, which are not read")
    root = ElementTree.fromstring(text.lstrip())
    _check_extent(root, list)
    return {root.tag: _element(root)}


def _element(element: ElementTree.Element) -> Any:
    """Attributes and children by name, with a list for a name that recurs; or the text, if there are none."""
    if not len(element) and not element.attrib:
        return (element.text or "").strip().strip('"')
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(_element(child))
    return element.attrib | {tag: found[0] if len(found) == 1 else found for tag, found in children.items()}


def _parsed(path: Path, text: str, language: str, parse: Callable[[str], Any], error: type[MarkerlessError]) -> Any:
    try:
        document = parse(text)
        _check_extent(document, _children)
    except RecursionError:
        raise error(f"{path}: this {language} cannot be read: {_TOO_DEEP}") from None
    except (ValueError, OverflowError, LookupError, AttributeError, yaml.YAMLError, ElementTree.ParseError) as fault:
        cause = " ".join(str(fault).replace('in "<unicode string>", ', "in ").split())[:_MOST_QUOTED]
        raise error(f"{path}: this is not valid {language}: {cause}") from None
    return document


def read_yaml(path: Path, error: type[MarkerlessError]) -> Any:
    """A YAML file, with numbers and booleans as such. A name that is given twice is an error."""
    return _parsed(path, read_text(path, error), "YAML", lambda text: _yaml(text, yaml.SafeLoader), error)


def read_document(path: Path, error: type[MarkerlessError]) -> Any:
    """A file in whichever of the four languages its content shows. YAML and XML give all their values as text."""
    text = read_text(path, error)
    if text.lstrip().startswith("<"):
        return _parsed(path, text, "XML", _xml, error)
    if re.match(r'\s*(\{\s*"|\[\s*[{[])', text):
        return _parsed(path, text, "JSON", json.loads, error)
    if _TOML_LINE.search(text) and not re.search(r"^\w+:(\s|$)", text, re.MULTILINE):
        return _parsed(path, text, "TOML", _toml, error)
    return _parsed(path, text, "YAML", _yaml, error)
