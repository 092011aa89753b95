"""The options that settle what a table leaves open. Every reader takes the same ones."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cohortsim.errors import InputError, suggest


class TableOptions(BaseModel):
    """How to read a table. What is not given is worked out from the file, or asked for."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )

    # Where the numbers are.
    select: dict[str, str] = {}
    columns: dict[str, str] = {}
    sheet: str | None = None
    # How they are written.
    encoding: str | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1, pattern=r'^[^\r\n"]$')
    decimal: Literal[".", ","] | None = None
    per: float | None = Field(None, gt=0)
    scale: float = Field(1.0, gt=0)
    # What they mean.
    breeding: Literal["pulse", "flow"] | None = None
    within: Literal["linear", "constant", "graduated"] | None = None
    last_class: Literal["open", "closed"] | None = None
    daughters: float = Field(1.0, gt=0, le=1)
    max_age: float | None = Field(None, gt=0, allow_inf_nan=True)
    rows: Literal["to", "from"] | None = None
    births: list[str | tuple[str, str]] | None = None

    @classmethod
    def check(cls, options: dict[str, Any]) -> TableOptions:
        """Validate keyword options, with a message for users. None stands for the default."""
        try:
            return cls(**{key: value for key, value in options.items() if value is not None})
        except ValidationError as error:
            fault = error.errors()[0]
        key = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            known = suggest(key, cls.model_fields, "Options")
            raise InputError(f"a table has no option '{key}'. {known}")
        reason = fault["msg"].replace("Input should", "it should").replace("String", "it")
        example = _EXAMPLES.get(key)
        advice = f" For example: {key} = {example}." if example else ""
        raise InputError(f"the option {key} cannot be {options[key]!r:.80}: {reason}.{advice}")


_EXAMPLES = {
    "select": '{ sex = "female" }',
    "columns": '{ lx = "survivors" }',
    "delimiter": '";"',
    "births": '["seed", ["rosette", "flowering"]]',
}
