"""Which encoding some bytes are in. Text that reads as well in two encodings is refused."""

import codecs
import re

from reservoir_model.system.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FIRST_RARE_BYTE = 0xD8
_BEYOND_ASCII = re.compile(r"[^\0-\x7f]+")
_LETTERS = r"[À-ÖØ-öø-ÿŒœŠšŽž]"
_WESTERN = re.compile(
    rf"(?<=[A-Za-z]){_LETTERS}{{1,2}}|{_LETTERS}{{1,2}}(?=[A-Za-z])|"
    rf"(?<![^\0-\x7f]){_LETTERS}(?![^\0-\x7f])|"
    r"[\xa0²³¹°ºªµ·\xd7±§©®«»€£\u2013\u2014\u2018\u2019“”…•]{1,3}"
)
_IN_A_LATIN_WORD = re.compile(r"(?<=[a-z])[^\0-\x7f](?=[a-z])|(?<=m)[^\0-\x7f](?=[s/)])")


def decode(data: bytes, encoding: str | None = None, cure: str = "") -> str:
    """Text with "\\n" as its line end. `cure` adds to the advice when the encoding is not known."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        readings = (
            [] if encoding else [text for text in (_as_chinese(data), _as_western(data)) if text]
        )
        if len(readings) != 1:
            cause = (
                "may be GBK or Windows-1252"
                if readings
                else f"is not {encoding or 'UTF-8, GBK or Windows-1252'}"
            )
            raise InputError(
                f"line {line}: the text {cause}; save the file as UTF-8{cure}"
            ) from None
        text = readings[0]
    if "\0" in text:
        raise InputError(f"this is not text; save the file as UTF-8{cure}")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:4000:2].count(0), data[1:4000:2].count(0)
    if 8 * max(even, odd) < min(len(data), 4000) or not data:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _as_chinese(data: bytes) -> str | None:
    """The text as GBK, if that gives mostly everyday characters, and not inside Latin words."""
    try:
        text = data.decode("gb18030")
    except UnicodeDecodeError:
        return None
    characters = "".join(_BEYOND_ASCII.findall(text))
    lead_bytes = characters.encode("gb2312", errors="ignore")[::2]
    everyday = len(lead_bytes) + characters.count("³") + characters.count("²")
    everyday -= len(_IN_A_LATIN_WORD.findall(text))
    # Cyrillic or Greek, read as GBK, gives mostly the rarer characters.
    rare = sum(byte >= _FIRST_RARE_BYTE for byte in lead_bytes)
    return text if everyday >= 0.7 * len(characters) and 2 * rare <= len(characters) else None


def _as_western(data: bytes) -> str | None:
    """The text as Windows-1252, if all beyond ASCII is scattered accents or common signs."""
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    # UTF-8 with a stray byte is neither.
    if re.search("[ÂÃ][\xa0-\xbf]", text):
        return None
    return None if _BEYOND_ASCII.search(_WESTERN.sub("", text)) else text
