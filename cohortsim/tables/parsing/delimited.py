"""Text to cells: CSV with any delimiter, and columns aligned with spaces."""

from __future__ import annotations

import csv
import re
from collections import Counter

import numpy as np

from cohortsim.errors import InputError
from cohortsim.limits import check_limit
from cohortsim.tables.parsing.ages import is_date, is_plain_age
from cohortsim.tables.parsing.cells import LEADERS, Sheet, clean, is_number

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_RULE = re.compile(r"\s*(?:(?:```|~~~).*|(?=.*(?:---|===|___))[-=_+|: \t]*)")
_SPACING = re.compile(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)|\u3000")  # but not between thousands
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_PHRASE = re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t]+)*')


def split_text(text: str, delimiter: str | None) -> Sheet:
    """The cells of a text file. The delimiter is the one given, declared in it, or fitting best."""
    most = sum(map(text.count, "\n\r\t;|,")) + len(re.findall("[^ ] ", text[:100_000]))
    check_limit("table_cells", most, "the table has too many cells")
    lines = re.split(r"\r\r\n|\r\n|\r|\n", text.replace("\0", "").rstrip("\x1a"))
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\s]*', lines[0], re.I):
        lines[0], delimiter = "", delimiter or declared[1]
    comments = _set_comments_aside(lines)
    delimiter = delimiter or _best_delimiter(lines)
    rows, numbers = _split(lines, delimiter)
    for index, line in enumerate(numbers):
        if line in comments:
            rows[index] = [comments[line]]
    kept = [i for i, line in enumerate(numbers) if not _RULE.fullmatch(lines[line - 1])]
    return Sheet("", [rows[i] for i in kept], [numbers[i] for i in kept], delimiter)


def _set_comments_aside(lines: list[str]) -> dict[int, str]:
    """Blank the lines that start with #, so that they stay whole, unless one is the header."""
    comments, header_seen = {}, False
    for index, line in enumerate(lines):
        if not line.startswith("#") or re.match(r"#[A-Z/0]+[!?,;\t]", line):
            header_seen = header_seen or bool(line.strip())
        elif not header_seen and re.match(r"\s*[<\d.]", "".join(lines[index + 1 : index + 2])):
            lines[index] = line.replace("#", " ", 1)
        else:
            comments[index + 1], lines[index] = clean(line.strip("#,;")), ""
    return comments


def _best_delimiter(lines: list[str]) -> str:
    """The first delimiter that leaves about as many clean numbers as any other."""
    stride = max(1, len(lines) // 100)
    sample = [line[:2000] for line in lines[::stride] if re.search(r"\d", line)]
    scores = {}
    for delimiter in DELIMITERS:
        rows = (_split([line], delimiter)[0][0] for line in sample)
        scores[delimiter] = sum(_clean_share(row) for row in rows if len(row) > 1)
    best = max(scores.values())
    return next(key for key, score in scores.items() if score >= 0.9 * best) if best else ","


def _clean_share(row: list[str]) -> float:
    with_digits = [cell for cell in row if re.search(r"\d", cell)]
    readable = sum(is_number(cell) or is_plain_age(cell) or is_date(cell) for cell in with_digits)
    return readable / max(len(with_digits), 1)


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    every_line = list(range(1, len(lines) + 1))
    if delimiter == " ":
        return _split_aligned(
            [LEADERS.sub("  ", _SPACING.sub(" ", line)) for line in lines]
        ), every_line
    rows, numbers = [], [1]
    ended = (line.rstrip(" ") + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            rows.append([clean(cell) for cell in row])
            numbers.append(reader.line_num + 1)
    except csv.Error:  # a stray quotation mark must not swallow the lines after it
        return [_split_line(line, delimiter) for line in lines], every_line
    return rows, numbers[:-1]


def _split_line(line: str, delimiter: str) -> list[str]:
    line = line if line.count('"') % 2 == 0 else line.replace('"', "")
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        raise InputError("a cell is far too long, so this is not a table.") from None
    return [clean(cell) for cell in row]


def _split_aligned(lines: list[str]) -> list[list[str]]:
    """Columns set apart by two spaces or more if the numbers all are, and else by any space."""
    check_limit("table_cells", sum(len(line.split()) for line in lines), "there are too many cells")
    data = [line for line in lines if _is_mostly_numbers(line)]
    data = data[:: max(1, len(data) // 500)]
    phrases = [[_text(match) for match in _PHRASE.finditer(line)] for line in data]
    crowded = sum(len(row) < 2 or any(map(_is_several_numbers, row)) for row in phrases)
    if not data or crowded > 0.2 * len(data):
        width = _commonest([len(_words(line)) for line in data])
        return [_by_words(line, width) for line in lines]
    width = _commonest([len(row) for row in phrases])
    full = [line for line, row in zip(data, phrases, strict=True) if len(row) == width]
    spans = np.median([[match.span() for match in _PHRASE.finditer(line)] for line in full], axis=0)
    columns = _under_header(lines, data, width) or spans.tolist()
    return [_by_position(line, columns) for line in lines]


def _under_header(lines: list[str], data: list[str], width: int) -> list[list[float]]:
    """Where most rows have blanks: the stretches that any row fills, if a header has as many."""
    filled: list[list[float]] = []
    for start, end in sorted(match.span() for line in data for match in _PHRASE.finditer(line)):
        if filled and start <= filled[-1][1]:
            filled[-1][1] = max(filled[-1][1], end)
        else:
            filled.append([start, end])
    for line in lines[:50] if len(filled) > width else ():
        starts = [match.start() for match in _PHRASE.finditer(line)]
        if starts and len(starts) + (starts[0] >= filled[0][1]) == len(filled):
            return filled
    return []


def _commonest(counts: list[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count), default=0)


def _text(match: re.Match[str]) -> str:
    return clean(match[0].strip('"'))


def _words(line: str) -> list[str]:
    """The words of a line, with those of a leading age such as "85 and over" kept together."""
    words = [_text(match) for match in _WORD.finditer(line)]
    for length in range(min(5, len(words) - 1), 1, -1):
        label = " ".join(words[:length])
        spaced_dash = length > 2 and words[1] == "-"  # more often a missing value than a range
        if not spaced_dash and not is_number(label) and is_plain_age(label):
            return [label, *words[length:]]
    return words


def _is_mostly_numbers(line: str) -> bool:
    words = line.split(maxsplit=40)
    return len(words) > 1 and 3 * sum(map(is_number, words)) >= len(words)


def _is_several_numbers(phrase: str) -> bool:
    return (
        not is_number(phrase)
        and not is_plain_age(phrase)
        and (sum(map(is_number, phrase.split())) > 1)
    )


def _by_words(line: str, width: int) -> list[str]:
    words = _words(line)
    if len(words) <= width or _is_mostly_numbers(line):
        return words
    phrases = [_text(match) for match in _PHRASE.finditer(line)]
    return phrases if len(phrases) == width else [clean(line)]


def _by_position(line: str, spans: list[list[float]]) -> list[str]:
    """One line's cells. Where there are too few, each goes to the column that it stands over."""
    matches = list(_PHRASE.finditer(line))
    if len(matches) >= len(spans):
        return [_text(match) for match in matches]
    if len(words := _words(line)) == len(spans):
        return words
    if len(matches) < 2 or len(spans) > 1000:
        return [clean(line)]
    row = [""] * len(spans)
    for match in matches:
        overlaps = [min(end, match.end()) - max(start, match.start()) for start, end in spans]
        column = overlaps.index(max(overlaps))
        row[column] = f"{row[column]} {_text(match)}".strip()
    return row
