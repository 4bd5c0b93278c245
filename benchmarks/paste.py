"""Copy the latest results into docs/benchmarks.md, and the pictures that it shows.

In the page, `<!-- NAME: HEADING -->` up to `<!-- end -->` holds what NAME.md has under the first
heading that begins so. A benchmark that has not been run keeps its old figures. The page has
only today's figures, so columns and rows that name the last release are left out.
"""

import re
import shutil
from itertools import compress
from pathlib import Path

from benchmarks.release import RELEASE
from benchmarks.report import parser

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SLOT = re.compile(r"(<!-- (\w+): ([^\n]*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def _todays(text: str) -> str:
    """Markdown without its tables' comparisons with the last release."""
    lines, kept = [], list[bool]()
    for line in text.splitlines():
        cells = line.split("|") if line.startswith("|") else []
        kept = (kept or [RELEASE not in cell for cell in cells]) if cells else []
        line = "|".join(compress(cells, kept)) or line
        lines += [line] * (RELEASE not in line)
    return "\n".join(lines)


def pasted(page: str, results: Path) -> str:
    """Return the page with its slots filled from a folder of results."""

    def fill(slot: re.Match[str]) -> str:
        opening, name, heading, closing = slot.groups()
        if not (file := results / f"{name}.md").exists():
            return slot[0]
        for section in re.split(r"^## ", file.read_text("utf-8"), flags=re.MULTILINE):
            if section.startswith(heading):
                body = _todays(section.partition("\n")[2].strip())
                return f"{opening}\n{body}\n\n{closing}"
        raise SystemExit(f"{file} has no section '{heading}': run that benchmark to its end")

    return SLOT.sub(fill, page)


def main() -> None:
    """Run the command."""
    results = parser(__doc__).parse_args().output
    page = pasted(PAGE.read_text("utf-8"), results)
    PAGE.write_text(page, "utf-8")
    for name in re.findall(r"\(images/([\w.]+)\)", page):
        if (results / name).exists():
            shutil.copyfile(results / name, PAGE.parent / "images" / name)


if __name__ == "__main__":
    main()
