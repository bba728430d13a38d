"""Reads and decodes users' files. All input text goes through this module."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_FILE_BYTES
from apportion.protocol.text import quote
from apportion.protocol.transport.role_files import evident_encoding, unify_line_ends

from .formats import binary_format

_GZIP = b"\x1f\x8b"
_SAVE = "Save it as plain text in UTF-8, or a table as CSV"
_WESTERN = "cp1252"
_CODE_PAGES = (_WESTERN, "cp874", "cp932", "gbk", "cp949", "cp950", *(f"cp125{last}" for last in "01345678"))
_WESTERN_MARGIN = 0.85  # favours cp1252, the commonest code page, because text with few accents fits several
_SAMPLE_BYTES = 2**16
_TELLING_LINE = re.compile(rb"(?<![^\r\n])[^\r\n\x80-\xff]*+[\x80-\xff][^\r\n]*")


class Text(NamedTuple):
    """The decoded content of a file, with a note if its encoding had to be guessed."""

    content: str  # every line ends in a line feed
    guess: str | None  # the code page, if it had to be guessed


def read_bytes(path: Path) -> bytes:
    """Returns the file's content. A gzip file is decompressed, whatever its name."""
    try:
        with path.open("rb") as file:
            is_too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            chunks: list[bytes] = []
            while not is_too_large and (chunk := file.read(2**20)):  # a pipe or a device reports no size
                chunks.append(chunk)
                is_too_large = len(chunks) * 2**20 > MAX_FILE_BYTES
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if is_too_large:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    data = b"".join(chunks)
    return _unpack(data, path) if data.startswith(_GZIP) else data


def _unpack(data: bytes, path: Path) -> bytes:
    """Decompresses gzip data. A first pass measures the size and keeps nothing, so a gzip bomb takes no memory."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            if file.seek(MAX_FILE_BYTES + 1) <= MAX_FILE_BYTES:
                file.seek(0)
                return file.read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: is a gzip file that is damaged or cut short. Fetch it or pack it again") from None
    raise InputError(f"{path}: would unpack to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")


def decode(data: bytes, path: Path, encoding: str | None = None) -> Text:
    """Decodes by the byte-order mark, or else by `encoding`. Without either, tries UTF-8 and then code pages."""
    if found := binary_format(data):
        raise InputError(f"{path}: is not a text file, but {found.name}. {found.advice}")
    guess, named = None, evident_encoding(data) or encoding
    try:
        text = data.decode(named or "utf-8")
    except UnicodeError as error:
        if named or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            expected = (named or "utf-8, which the rest is").removesuffix("-sig")
            raise InputError(f"{path}: line {line}: has a byte that is not valid {expected}") from None
        if b"\0" in data or (guess := _guess_code_page(data)) is None:
            raise InputError(f"{path}: is not text in UTF-8, UTF-16 or a Windows code page. {_SAVE}") from None
        text = data.decode(guess)
    except (LookupError, ValueError):
        raise InputError(f"{path}: no encoding is named {quote(named or '')}. Try one such as cp1252") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. {_SAVE}")
    return Text(unify_line_ends(text), guess)


def _is_mostly_utf8(data: bytes) -> bool:
    """Returns whether the data is UTF-8 with a few bad bytes. Text in a code page seldom forms UTF-8 by chance."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - broken >= 2 * broken


def _guess_code_page(data: bytes) -> str | None:
    import chardet  # slow to load, and most files are UTF-8

    sample = bytearray()
    for line in _TELLING_LINE.finditer(data):
        if len(sample) > _SAMPLE_BYTES:
            break
        sample += line[0] + b"\n"
    found = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES)
    fits = {codecs.lookup(each["encoding"]).name: each["confidence"] for each in found if each["encoding"]}
    fits[_WESTERN] = fits.get(_WESTERN, 0.0) / _WESTERN_MARGIN
    for name in sorted(fits, key=lambda name: -fits[name]):
        try:
            data.decode(name)
        except UnicodeError:
            continue
        return name
    return None
