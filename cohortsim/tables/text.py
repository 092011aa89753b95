"""Bytes to text."""

from __future__ import annotations

import charset_normalizer


def decode_text(data: bytes, name: str, encoding: str | None = None) -> str:
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        return str(charset_normalizer.from_bytes(data).best())
