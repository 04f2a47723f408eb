"""Read another tool's XML, bearing the slips that leave no doubt about its meaning."""

import codecs
import re
from pathlib import Path
from typing import Any

from fmus._common.errors import InputError


def read_xml(file: Path) -> tuple[Any, list[str]]:
    """Return lxml's root element, and a sentence for each slip."""
    from lxml import etree

    data, slips = file.read_bytes().lstrip(b" \t\r\n"), []
    if _is_wrongly_called_utf8(data):
        data = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace").encode()
        slips.append(f"{file.name} is not in UTF-8 as it should be, and is read as Windows-1252.")
    parser = etree.XMLParser(recover=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(data, parser, base_url=file.name)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{file.name} is not valid XML ({error})") from None
    errors = list(parser.error_log.filter_from_errors())
    for each in errors:
        if each.type != etree.ErrorTypes.NS_ERR_UNDEFINED_NAMESPACE:
            raise InputError(f"{file.name} is not valid XML (line {each.line}: {each.message})")
    if errors:
        slips.append(f"{file.name}:{errors[0].line}: {errors[0].message.strip()}, and is ignored.")
        _drop_undeclared_prefixes(root)
    return root, slips


def _is_wrongly_called_utf8(data: bytes) -> bool:
    declared = re.match(rb"[^>]*?encoding\s*=\s*.([\w-]+)", data)
    if b"\0" in data[:4] or (declared and declared[1].lower() not in (b"utf-8", b"utf8")):
        return False
    try:
        data.decode()
    except UnicodeDecodeError:
        return True
    return False


def _drop_undeclared_prefixes(root: Any) -> None:
    """lxml keeps such a prefix as a part of the name."""
    for element in root.iter("*"):
        if ":" in element.tag.rpartition("}")[2]:
            element.tag = element.tag.rpartition(":")[2]
        if any(":" in name.rpartition("}")[2] for name in element.attrib):
            kept = {k: v for k, v in element.items() if ":" not in k.rpartition("}")[2]}
            element.attrib.clear()
            element.attrib.update(kept)
