"""omc's messages, as `getMessagesStringInternal()` returns them."""

import re
from typing import NamedTuple

_RECORD = re.compile(r"(?<!end )record OpenModelica\.Scripting\.ErrorMessage\b")
_STRING = r'"((?:[^"\\]|\\.)*)"'
_FIELDS = re.compile(
    rf"filename = {_STRING}.*?lineStart = (\d+).*?message = {_STRING}.*?ErrorLevel\.(\w+)",
    re.DOTALL,
)


class OmcMessage(NamedTuple):
    level: str  # error, warning, notification or internal
    place: str  # file and line, if it has them
    text: str

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.place, self.level.capitalize(), self.text)))


def parse_messages(reply: str) -> list[OmcMessage]:
    """Return them oldest first. A record of an unknown form is kept as it is."""
    messages = []
    for record in reversed(_RECORD.split(reply)[1:]):
        if fields := _FIELDS.search(record):
            file, line, text, level = fields.groups()
            place = f"{_unescaped(file)}:{line}" if file and line != "0" else ""
            messages.append(OmcMessage(level, place, _unescaped(text).strip()))
        else:
            messages.append(OmcMessage("error", "", " ".join(record.split())))
    return messages


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda escape: {"n": "\n", "t": "\t"}.get(escape[1], escape[1]), text)
