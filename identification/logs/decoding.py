"""The bytes of a text file, in whatever encoding and line ends, as UTF-8 with LF or CRLF."""

import codecs
import re

from identification.errors import LogError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text in `data`, and a warning if its encoding had to be guessed."""
    warnings = []
    encoding = encoding or _marked_encoding(data)
    if encoding is None and not _is_utf8(data):
        encoding = _code_page(data)
        warnings.append(
            f"The file is not valid UTF-8, and was read as {encoding}. "
            "If names or units look wrong, give --encoding."
        )
        data = data.decode(encoding, "replace").encode()
    elif encoding is not None:
        data = _decoded(data, encoding)
    # Loggers that lose power leave zeros at the end, and DOS left a Ctrl-Z.
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if re.search(rb"[\x00-\x08\x0e-\x19]", data[:4096]):
        raise LogError(
            "The file is not text, an Excel workbook or Parquet.",
            "Export the log as CSV, unpack it if it is an archive, or give --encoding.",
        )
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, warnings


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise LogError(
            f"Line {line} is not valid {encoding}.",
            "Give the file's encoding with --encoding, such as cp1252 or utf-16.",
        ) from error
    except (LookupError, ValueError) as error:
        raise LogError(
            f"The file cannot be read with the encoding {encoding}.",
            "Give --encoding a name such as cp1252, gbk or utf-16.",
        ) from error


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), 1 << 22):
            decoder.decode(data[start : start + (1 << 22)])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """A guess from the few words of a header, which are too few for statistical detectors.

    Western text has an accent here and there; other scripts come in runs of high bytes.
    """
    head = data[: data.find(b"\n", 200_000) + 1 or None]
    foreign = re.sub("[\x00-\x7f]", "", head.decode("utf-8", "replace"))
    if 4 * foreign.count("\ufffd") < len(foreign):
        return "utf-8"  # with a stray byte
    runs = re.findall(rb"[\x80-\xff]{2,}", head)
    if not any(len(run) > 3 for run in runs):
        return "cp1252"
    high = b"".join(runs)
    small_cyrillic = sum(byte >= 0xE0 for byte in high) / len(high)
    if small_cyrillic > 0.7 or all(byte >= 0xC0 for byte in high):
        return "cp1251"
    for encoding, letters in (
        ("gb2312", "[\u4e00-\u9fff]"),
        ("cp932", "[\u3040-\u9fff]"),
        ("cp950", "[\u4e00-\u9fff]"),
        ("gb18030", "[\u4e00-\u9fff]"),
    ):
        foreign = re.sub("[\x00-\x7f°℃]", "", head.decode(encoding, "replace"))
        usual = sum(map(len, re.findall(letters, foreign)))
        if "\ufffd" not in foreign and usual > 0.85 * len(foreign):
            return "gb18030" if encoding == "gb2312" else encoding
    return "cp1252"
