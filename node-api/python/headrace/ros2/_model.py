"""The types of the ROS environment, read from their Python classes."""

from __future__ import annotations

import difflib
import functools
import importlib
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

#: The messages that a service or an action is made of.
PARTS = {"srv": ("Request", "Response"), "action": ("Goal", "Feedback", "Result")}
_NOUNS = {"msg": "message", "srv": "service", "action": "action"}
#: From the IDL's names to those of a .msg file.
_ELEMENTS = {"float": "float32", "double": "float64", "boolean": "bool", "octet": "byte", "wstring": "string"}
_FIELD = re.compile(r"(sequence<)?([\w/]+)(?:<(\d+)>)?(?:\[(\d+)\]|(?:, (\d+))?>)?")


class Fault(Exception):
    """Its text is for the user."""


class Field(NamedTuple):
    name: str
    #: Such as `int32`, `string` or `std_msgs/Header`.
    element: str
    is_array: bool
    #: The length of a fixed array, the bound of a bounded one, and that of a string.
    length: int | None
    max_length: int | None
    max_text: int | None


def hint(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), 1)
    return f' Did you mean "{close[0]}"?' if close else ""


def _types_in(package: str, kind: str) -> dict[str, Any]:
    try:
        module = importlib.import_module(f"{package}.{kind}")
    except ModuleNotFoundError as error:
        if error.name in (package, f"{package}.{kind}"):
            return {}
        raise Fault(f'The ROS package "{package}" cannot be imported: {error}.') from None
    return {name: each for name, each in vars(module).items() if isinstance(each, type) and "_" not in name}


def load(name: str, kind: str) -> Any:
    """The class of `package/Name` or `package/kind/Name`."""
    package, *_, short = name.split("/")
    known = _types_in(package, kind)
    if short in known:
        return known[short]
    advice = hint(short, known) if known else f' Install the package "{package}", and source its workspace.'
    raise Fault(f'This ROS environment has no {_NOUNS[kind]} type "{name}".{advice}')


def name_of(message_type: Any) -> str:
    return f"{message_type.__module__.split('.')[0]}/{message_type.__name__}"


@functools.cache
def fields_of(message_type: Any) -> list[Field]:
    fields = []
    for name, text in message_type.get_fields_and_field_types().items():
        match = _FIELD.fullmatch(text)
        if not match or match[2] == "wchar":
            raise Fault(f'{name_of(message_type)} has a field of the type "{text}", which cannot be bridged.')
        max_text, length, max_length = (int(each) if each else None for each in match.groups()[2:])
        is_array = bool(match[1]) or length is not None
        fields.append(Field(name, _ELEMENTS.get(match[2], match[2]), is_array, length, max_length, max_text))
    return fields


def describe(names: list[str]) -> list[dict[str, Any]]:
    """Each named type, or all of a package, with those that it holds ahead of it."""
    described: dict[str, dict[str, Any]] = {}

    def add(message_type: Any) -> None:
        name = name_of(message_type)
        if name in described:
            return
        blank = message_type()
        fields = []
        for field in fields_of(message_type):
            nested = "/" in field.element
            if nested:
                add(load(field.element, "msg"))
            default = None if nested else _literal(getattr(blank, field.name))
            fields.append({**field._asdict(), "default": default})
        constants = [
            {"name": key, "value": _literal(value), "kind": type(value).__name__}
            for key in vars(type(message_type))
            if re.fullmatch(r"[A-Z](_?[A-Z0-9])*", key)
            for value in [getattr(message_type, key)]
        ]
        described[name] = {"name": name, "fields": fields, "constants": constants}

    for name in names:
        for message_type in _messages_of(name):
            add(message_type)
    return list(described.values())


def _messages_of(name: str) -> list[Any]:
    package, *rest = name.split("/")
    kinds = [kind for kind in _NOUNS if len(rest) < 2 or kind == rest[0]]
    known = [(kind, short, each) for kind in kinds for short, each in _types_in(package, kind).items()]
    messages = [
        message
        for kind, short, each in known
        if not rest or short == rest[-1]
        for message in ([each] if kind == "msg" else [getattr(each, part) for part in PARTS[kind]])
    ]
    if messages:
        return messages
    advice = hint(rest[-1], (short for _, short, _ in known)) if known else ""
    raise Fault(f'This ROS environment has no type or package "{name}".{advice}')


def _literal(value: Any) -> Any:
    """Numbers go as text, since JSON would round some and lacks others."""
    if isinstance(value, (bool, str)):
        return value
    if isinstance(value, bytes):
        return str(value[0])
    return [_literal(item) for item in value] if isinstance(value, Iterable) else str(value)
