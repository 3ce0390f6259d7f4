"""Text files as people save them: in any common encoding, with any line ending."""

import codecs
import re
from pathlib import Path

from orchestrator.errors import InputError, Place

MAX_FILE_BYTES = 512 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030"]
_TWICE_ENCODED = {sign.encode().decode("cp1252"): sign for sign in "µμΩ°±\ufeff"}


def read_text(path: Path, *, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file of at most `limit` bytes, its lines ending in a line feed."""
    place = Place(str(path))
    if path.is_dir():
        raise InputError("this is a folder, not a file", place)
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1) if path.stat().st_size <= limit else None
    except FileNotFoundError:
        raise InputError("no such file", place) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", place) from None
    if data is None or len(data) > limit:
        raise InputError(f"the file is larger than the limit of {limit / 2**20:g} MB", place)
    return decode(data, place)


def is_unicode(path: Path) -> bool:
    """Whether `read_text` is sure of a small file's encoding. A pipe cannot be read again."""
    data = path.read_bytes() if path.is_file() else b""
    return bool(_wide_encoding(data)) or data.decode(errors="ignore").encode() == data


def decode(data: bytes, place: Place) -> str:
    """The text that `data` holds, whatever wrote it."""
    wide = _wide_encoding(data)
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"the file is cut short or is not {wide} text", place) from None
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8))
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is a binary file, not text", place)
    if not text.isascii():
        for twice, sign in _TWICE_ENCODED.items():
            text = text.replace(twice, sign)
        text = text.replace("\ufeff", "")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> str:
    """A line at a time, because files get pasted together from several editors."""
    lines = data.splitlines(keepends=True)
    foreign = {line: None for line in lines if line.decode(errors="ignore").encode() != line}
    page, sample = "cp1252", b"".join(foreign)
    # Western text has its accents and signs one at a time. Only other scripts leave runs of
    # high bytes, and only those give a detector enough to go by.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        page = best.encoding if best else page
    return "".join(line.decode(page if line in foreign else "utf-8", "replace") for line in lines)
