"""Where a part's results go: a plot, and a table between two marks in the docs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
COLOURS = {
    "ftpl": "#0072b2",
    "gftpl": "#009e73",
    "list_update": "#cc79a7",
    "amf": "#d55e00",
    "sleeping_experts": "#e69f00",
    "per_group": "#56b4e9",
    "guarded": "#000000",
}


@dataclass(frozen=True)
class Page:
    """One part's share of a page of the docs."""

    folder: Path
    part: str
    file: str = "paper-results.md"
    prefix: str = "paper"

    def plot(self, figure: Figure) -> None:
        """Save the part's picture."""
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
        (self.folder / "img").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / "img" / f"{self.prefix}-{self.part}.png", dpi=90)

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """Print the part's table, and put it between its marks."""
        lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
        table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        print(table, flush=True)
        path, start, end = self.folder / self.file, f"<!-- {self.part} -->", f"<!-- /{self.part} -->"
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        if start not in text:
            text += f"{start}{end}\n"
        text = re.sub(f"(?s){start}.*?{end}", lambda _: f"{start}\n{table}\n{end}", text)
        path.write_text(text, encoding="utf-8")
