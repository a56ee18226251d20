"""The calculator's parameters as the command line gives them."""

import ast
import re
from collections.abc import Iterator
from typing import Any

from ase_clusteres._errors import InputError
from ase_clusteres._input.structures.reading import NUMBER


def parse_parameters(text: str, separator: str = "=") -> dict[str, Any]:
    """``key=value,...`` in the syntax of ``ase run -p``, but with nothing evaluated."""
    values: dict[str, str] = {}
    for item in _items(text):
        if named := re.fullmatch(rf"\s*['\"]?(\w+)['\"]?\s*{separator}(.+)", item, re.DOTALL):
            key, values[named[1]] = named[1], named[2]
        elif values and re.fullmatch(NUMBER, item.strip()):
            values[key] += f",{item}"
        elif item.strip():
            raise InputError(f"Cannot read {item!r}: parameters are key{separator}value,...")
    return {key: _value(value.strip()) for key, value in values.items()}


def _items(text: str) -> Iterator[str]:
    """The parts between the commas that no brackets enclose."""
    depth = start = 0
    for position, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            yield text[start:position]
            start = position + 1
    if depth:
        raise InputError(f"The brackets in {text!r} do not match.")
    yield text[start:]


def _value(text: str) -> Any:
    if text.startswith("{") and text.endswith("}"):
        return parse_parameters(text[1:-1], ":")
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
