"""`python -m benchmarks [PART ...]` prints each part's table. `--write` puts them in the manual."""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.timing import duration

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
PARTS = ("equation", "management", "stochastic", "individual", "analysis", "lab", "growth")


def table(rows):
    """Print rows as Markdown, as they come. A row may bring its own `cells`."""
    lines = []
    for row in rows:
        cells = row.get("cells") or {
            "Work": row["work"],
            "Time": duration(row["ours_seconds"]),
            "Beside": row["beside"],
            "Its time": duration(row["theirs_seconds"]),
            "Target": row["target"],
            "Ratio": f"{row['ratio']:,.0f}" if row["ratio"] >= 100 else f"{row['ratio']:.3g}",
            "Met": "yes" if row["met"] else "**no**",
        }
        new = [] if lines else [list(cells), ["---"] * len(cells)]
        for line in [*new, cells.values()]:
            lines.append(f"| {' | '.join(line)} |")
            print(lines[-1], flush=True)
    return "\n".join(lines)


def filled(page, name, text):
    """The page with `text` between the part's two marks."""
    start, end = f"<!-- {name} -->\n", "<!-- end -->"
    before, rest = page.split(start)
    return f"{before}{start}{text}\n{rest[rest.index(end) :]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--write", action="store_true")
    given = parser.parse_args()
    for name in given.parts or PARTS:
        if name not in PARTS:
            parser.error(f"there is no part {name!r}. Parts: {', '.join(PARTS)}.")
        print(f"\n{name}")
        part = import_module(f"benchmarks.{name}")
        text = table(part.rows())
        if given.write:
            PAGE.write_text(filled(PAGE.read_text(encoding="utf-8"), name, text), encoding="utf-8")
            if hasattr(part, "draw"):
                part.draw(PAGE.with_suffix(".png"))


if __name__ == "__main__":
    main()
