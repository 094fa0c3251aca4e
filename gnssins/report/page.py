"""A report as a list of sections, and its one self-contained HTML page."""

import base64
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure

from gnssins.report.cells import readable, turned

if TYPE_CHECKING:
    import pandas as pd

_WIDTH_IN, _DOTS_PER_IN = 9.6, 125
_MOST_ROWS = 200


class Page:
    """Collects blocks in order. All text is escaped when the page is written."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder, self._summary = folder, summary
        self._blocks: list[dict[str, Any]] = []
        self.subtitle = ""

    def section(self, heading: str, text: str = "") -> None:
        self._blocks.append({"kind": "section", "text": heading})
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def notice(self, text: str) -> None:
        """Something that the reader must not miss."""
        self._blocks.append({"kind": "notice", "text": text})

    def cards(self, cards: list[tuple[str, str, str, str]]) -> None:
        """The answer at a glance. Each card is a label, a figure, a line below it, and a colour."""
        self._blocks.append({"kind": "cards", "cards": cards})

    def table(self, table: "pd.DataFrame", caption: str = "", may_turn: bool = False) -> None:
        headings, rows = readable(table.head(_MOST_ROWS))
        if may_turn:
            headings, rows = turned(headings, rows)
        if len(table) > _MOST_ROWS:
            caption += f" The first {_MOST_ROWS} of {len(table)} rows."
        self._blocks.append({"kind": "table", "headings": headings, "rows": rows, "text": caption})

    @contextmanager
    def figure(self, name: str, caption: str, height_in: float = 3.6) -> Iterator[Figure]:
        """A figure to draw on. It goes into the page, and beside it as ``plot-NAME.png``."""
        figure = Figure((_WIDTH_IN, height_in), _DOTS_PER_IN, layout="constrained")
        yield figure
        image = io.BytesIO()
        figure.savefig(
            image, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
        (self.folder / f"plot-{name}.png").write_bytes(image.getvalue())
        encoded = base64.b64encode(image.getvalue()).decode()
        self._blocks.append({"kind": "figure", "image": encoded, "text": caption})

    def write(self) -> None:
        source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        scenario = json.dumps(self._summary["scenario"], indent=2, ensure_ascii=False)
        html = template.render(
            summary=self._summary, subtitle=self.subtitle, blocks=self._blocks, scenario=scenario
        )
        (self.folder / "report.html").write_text(html, encoding="utf-8")
