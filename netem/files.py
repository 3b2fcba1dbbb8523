"""The one place where users' files become bytes and text, however they were saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from netem.errors import InputError

MEGABYTE = 1_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return the file's contents, expanded if gzipped. More than `limit` bytes are refused."""
    too_large = InputError(
        f"{path}: the file holds more than the limit of {limit // MEGABYTE} MB. Use a part of it."
    )
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            data = _read_at_most(file, limit + 1)
        if data.startswith(b"\x1f\x8b"):
            data = _read_at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short. Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a file that you can read.") from None
    if len(data) > limit:
        raise too_large
    return data


def decode_text(data: bytes, fallback: str | None = "cp1252") -> str:
    """Decode any Unicode encoding, or else the code page `fallback`, and unify the newlines.

    A file does not name its code page, so pass None wherever a wrong guess could alter a result.
    """
    try:
        text = data.decode(_unicode_encoding(data))
    except UnicodeDecodeError as error:
        if fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"line {line} is not Unicode text, and its code page is unknown. Save it as UTF-8."
            ) from None
        text = data.decode(fallback, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is a binary file, not text. Save it as plain text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode_guessing(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Decode a file whose code page may have to be guessed.

    Args:
        data: The contents of the file.
        encoding: The encoding that the user named, if any.

    Returns:
        The text, and whether its code page is a guess.

    Raises:
        InputError: The file is binary, or `encoding` is unknown or does not fit it.
    """
    if encoding is None:
        try:
            return decode_text(data, fallback=None), False
        except InputError:
            return decode_text(data), True
    try:
        return decode_text(data.decode(encoding).encode()), False
    except LookupError:
        raise InputError(
            f'--encoding: "{encoding}" is not an encoding. Give one such as cp1252 or shift_jis.'
        ) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text. Give another --encoding.") from None


def decode_noting(data: bytes, notes: list[str]) -> str:
    """Decode a file that has ids in it, and add to `notes` if its code page is a guess."""
    text, guessed = decode_guessing(data)
    if guessed:
        notes.append("It is not Unicode, and was read as Windows-1252. Save it as UTF-8.")
    return text


def is_western(text: str) -> bool:
    """Return whether text that was decoded as cp1252 looks as if that was its code page.

    Western words have a few accented letters among plain ones. Text in another code page turns
    into runs of accented letters, or into symbols and capitals in the middle of a word.
    """
    if re.search(r"[^\0-\x7fÀ-ÖØ-öø-ÿœ°ºªµ²³–’€‰\xa0]|[À-ÿ]{3}|[a-z][À-Þ]", text):
        return False
    words = re.findall(r"[A-Za-zÀ-ÿ]+", text)
    return all(word == "à" or re.search("[A-Za-z]", word) for word in words)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:400]
    if head[1::2].count(0) > len(head) / 4 > head[::2].count(0):
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4 > head[1::2].count(0):
        return "utf-16-be"
    return "utf-8"


def _read_at_most(file: io.BufferedIOBase, size: int) -> bytes:
    """Read in pieces, since one read would reserve all of `size`, however short the file."""
    data = io.BytesIO()
    while piece := file.read(min(MEGABYTE, size - data.tell())):
        data.write(piece)
    return data.getvalue()


def expand_home(name: str | Path) -> Path:
    """Expand a leading ~. If it names no user, it stays, and the file is then not found."""
    try:
        return Path(name).expanduser()
    except RuntimeError:
        return Path(name)
