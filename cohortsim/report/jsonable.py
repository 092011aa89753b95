"""Strict JSON: no NaN or Infinity, which most readers refuse."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from typing import Any


def to_json(value: Any, ascii_only: bool = False) -> str:
    return json.dumps(jsonable(value), indent=2, allow_nan=False, ensure_ascii=ascii_only)


def jsonable(value: Any) -> Any:
    """What is not finite becomes None, a complex number [re, im], and a table a list of rows."""
    if hasattr(value, "itertuples"):
        return jsonable(value.to_dict("records"))
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    match value:
        case Mapping():
            return {str(key): jsonable(item) for key, item in value.items()}
        case list() | tuple() | range():
            return [jsonable(item) for item in value]
        case complex():
            return jsonable([value.real, value.imag])
        case float():
            return value if math.isfinite(value) else None
        case os.PathLike():
            return os.fspath(value)
    return value
