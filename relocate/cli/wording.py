"""Make `--help` speak of numbers and files, where Typer would print Python's types and inequalities."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from typer.core import TyperGroup

_NUMBER = r"(-?[\d.e-]+)"
_NAMES = {r"<int[^>]*>": "N", r"<float[^>]*>": "NUMBER", r"<path>": "FILE", r"<[^>]*>": "TEXT"}
_RANGES = {
    f"{_NUMBER}<=x<={_NUMBER}": r"from \1 to \2",
    f"x>={_NUMBER}": r"at least \1",
    f"x<={_NUMBER}": r"at most \1",
}

Record = Callable[[Any], tuple[str, str] | None]


class PlainWords(TyperGroup):
    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command: Any = super().get_command(ctx, cmd_name)
        if command:
            command.short_help = (command.help or "").split(". ")[0].rstrip(".") + "."  # and not cut off at the margin
            command.collect_usage_pieces = _without_braces(command.collect_usage_pieces)
            for parameter in command.params:
                parameter.get_help_record = _reworded(parameter.get_help_record)
        return command


def _without_braces(pieces_of: Callable[[Any], list[str]]) -> Callable[[Any], list[str]]:
    return lambda context: [piece.strip("{}") for piece in pieces_of(context)]


def _reworded(record_of: Record) -> Record:
    def record(context: Any) -> tuple[str, str] | None:
        if not (found := record_of(context)):
            return None
        name, text = found
        for pattern, word in _NAMES.items():
            name = re.sub(pattern, word if name.startswith("-") else "", name)  # an argument's own name says it all
        for pattern, words in _RANGES.items():
            text = re.sub(pattern, words, text)
        return name.strip(), text

    return record
