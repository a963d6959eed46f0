"""From the bytes of a file to its text."""

import codecs
import contextlib
import re

from dynsys.errors import InputError
from dynsys.tables.files import refuse_other_formats

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "cp949", "gb18030", "big5"]
_LONGEST_CHARACTER = 4  # bytes
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


def decode_text(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text with plain line ends, and the name of the code page if that is a guess."""
    refuse_other_formats(data, source)
    guess = None
    if encoding is None:
        encoding = _evident_encoding(data)
        if encoding is None:
            encoding = guess = _likely_code_page(data)
    try:
        text = data.decode(encoding, errors="replace" if guess else "strict")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}; give one such as 'cp1252'.") from None
    except UnicodeError as error:
        raise InputError(f"{source} is not {encoding} text ({error}). Save it as UTF-8.") from None
    text = text.rstrip("\x00\x1a")
    if _BINARY.search(text):
        raise InputError(f"{source} is neither text nor an xlsx workbook. Save it as CSV or xlsx.")
    for invisible in "\ufeff\u200b":
        text = text.replace(invisible, "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guess


def decode_start(data: bytes, source: str) -> str:
    """The text of a file's first bytes, which may end within a character; nothing if it is none."""
    for cut in range(_LONGEST_CHARACTER):
        with contextlib.suppress(InputError):
            return decode_text(data[: len(data) - cut], source)[0]
    return ""


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _likely_code_page(data: bytes) -> str:
    # Detectors misjudge a few accents among numbers; whole words in another script they can tell.
    if not (run := re.search(rb"[\x80-\xff]{4}", data)):
        return "cp1252"
    from charset_normalizer import from_bytes

    start = data.rfind(b"\n", 0, run.start()) + 1
    end = data.find(b"\n", start + 50_000)
    best = from_bytes(data[start : end if end > 0 else None], cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
