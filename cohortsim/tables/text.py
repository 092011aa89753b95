"""Bytes to text, in whatever encoding an editor or spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable

from cohortsim.errors import InputError, located

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp932",
    "gb18030",
    "cp949",
    "cp1251",
    "cp950",
    "euc_jp",
    "cp1250",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "koi8_r",
    "mac_roman",
    "cp850",
)
# Western text has accented letters, one or two at a time, in words of plain ones.
_WESTERN = re.compile(
    r"(?<=[A-Za-z])[À-ÿœŒšž’]{1,2}(?![^\x00-\xbf])|(?<![^\x00-\xbf])[À-ÿŒ]{1,2}(?=[A-Za-z])|"
    r"(?<![^\x00-\x7f])[àéèåÀ\xa0°±²³µ·×½©®£€§‰…–—‘’“”«»](?![^\x00-\x7f])"
)


def decode_text(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file `name`, without a byte-order mark. `encoding` may be detected."""
    with located(name):
        return decode(data, encoding)[0]


def decode(
    data: bytes, encoding: str | None, score: Callable[[str], int] = lambda text: 0
) -> tuple[str, str]:
    """The text, and its encoding in words. `score` counts what is recognised in a guess."""
    encoding = encoding or _marked(data)
    if encoding:
        return _decode_as(data, encoding), encoding
    data = data.removeprefix(codecs.BOM_UTF8)
    text = data.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text[:1_000_000])) if not text.isascii() else 0
    if len(re.findall(b"[\x01-\x08\x0e-\x19]", data[:4000])) > 40:
        raise InputError("this is not a text file. Save it as text, in UTF-8.")
    if _try(data, "utf-8") is not None:
        return text, "UTF-8"
    if len(re.findall("[\x80-\ud7ff]", text[:1_000_000])) >= 2 * stray > 0 and not _best(
        data, score
    ):
        mended = re.sub("[\udc80-\udcff]", _as_western, text)
        return mended, "UTF-8, with stray bytes of cp1252"
    encoding = _best(data, score) or _guess(data)
    return data.decode(
        encoding, "replace"
    ), f"{encoding} (a guess: the option encoding overrides it)"


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that zeros between the letters betray."""
    if marked := [name for mark, name in _MARKS.items() if data.startswith(mark)]:
        return marked[0]
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
        text.encode()  # some codecs let through halves of characters
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not in the encoding {encoding}. Name another encoding, or save the "
            "file again as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"there is no text encoding {encoding!r}. Common ones: utf-8, utf-16, "
            f"{', '.join(_CODE_PAGES[:6])}."
        ) from None
    return text.removeprefix("\ufeff")


def _try(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _as_western(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def _sample(data: bytes) -> bytes:
    """The first lines with anything but ASCII in them: the numbers say nothing of the encoding."""
    return b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])


def _best(data: bytes, score: Callable[[str], int]) -> str | None:
    sample = _sample(data)
    scores = {name: score(_try(sample, name) or "") for name in _CODE_PAGES}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else None


def _guess(data: bytes) -> str:
    import charset_normalizer  # slow to import, and seldom needed

    sample = _sample(data)
    western = _try(sample, "cp1252")
    if western is not None and _WESTERN.sub("", western).isascii():
        return "cp1252"
    words = b" ".join(re.findall(rb"[@-~]*[\x80-\xff][@-~\x80-\xff]*", sample))
    matches = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    guess = matches.encoding if matches else "cp1252"
    # Chinese read as Korean is a mixture of syllables and characters, which Korean seldom is.
    is_mixed = guess == "cp949" and re.search(
        "[\u4e00-\u9fff\uf900-\ufaff]", _try(words, guess) or ""
    )
    return "gb18030" if is_mixed and _try(words, "gb2312") else guess
