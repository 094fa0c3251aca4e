"""A report as a list of sections, and its one self-contained HTML page."""

import base64
import io
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnssins.report.cells import readable, turned
from gnssins.report.style import Phases, legend_below, shade_phases

if TYPE_CHECKING:
    import pandas as pd

_WIDTH_IN, _DOTS_PER_IN = 9.6, 125
_TOP_IN, _GAP_IN, _BOTTOM_IN = 0.4, 0.2, 0.85
_SIDES, _LABEL_PLACE = {"left": 0.095, "right": 0.98}, -0.08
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

    def code(self, text: str) -> None:
        self._blocks.append({"kind": "code", "text": text})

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
    def time_panels(
        self, name: str, caption: str, heights_in: Sequence[float], phases: Phases
    ) -> Iterator[Sequence[Axes]]:
        """Panels over one axis of time, with the phases and one legend."""
        with self.panels(name, caption, heights_in) as grid:
            panels = list(grid[:, 0])
            yield panels
            for axes in panels:
                shade_phases(axes, phases, labels=axes is panels[0])
            panels[-1].set_xlabel("Time, s")

    @contextmanager
    def panels(
        self, name: str, caption: str, heights_in: Sequence[float], widths: Sequence[float] = (1,)
    ) -> Iterator[Any]:
        """A grid with fixed margins, which takes half the time of one that is fitted."""
        gaps_in = _GAP_IN * (len(heights_in) - 1)
        height_in = sum(heights_in) + gaps_in + _TOP_IN + _BOTTOM_IN
        grid = {"height_ratios": heights_in, "width_ratios": widths, "wspace": 0.05}
        places = {"top": 1 - _TOP_IN / height_in, "bottom": _BOTTOM_IN / height_in, **_SIDES}
        places["hspace"] = _GAP_IN * len(heights_in) / sum(heights_in)
        with self.figure(name, caption, height_in, fitted=False) as figure:
            shape = len(heights_in), len(widths)
            axes = figure.subplots(
                *shape, sharex="col", sharey="row", squeeze=False, gridspec_kw=grid | places
            )
            yield axes
            for panel in axes[:, 0]:
                panel.yaxis.set_label_coords(_LABEL_PLACE * sum(widths) / widths[0], 0.5)
                panel.xaxis.set_label_coords(0.5, -0.28 / heights_in[-1])
            for panel in axes.flat:  # or each measures all its labels, to place a title
                panel.set_title("", y=1.0)
            legend_below(axes[0, 0], 6, "lower center")

    @contextmanager
    def figure(
        self, name: str, caption: str, height_in: float = 3.6, fitted: bool = True
    ) -> Iterator[Figure]:
        """A figure to draw on. It goes into the page, and beside it as ``plot-NAME.png``."""
        figure = Figure(
            (_WIDTH_IN, height_in), _DOTS_PER_IN, layout="constrained" if fitted else None
        )
        yield figure
        image = io.BytesIO()
        figure.savefig(
            image, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 2}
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
