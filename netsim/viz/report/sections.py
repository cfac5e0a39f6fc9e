"""The parts from which a report's page is built. All text in them is plain, and is escaped later.

A page is a list of sections: `Cards`, `Chart`, `Table`, `Picture` and `Settings`. A chart holds one
or more views (`Bands`, `Intervals`, `Heatmap`, `Scatter`), between which the reader chooses.
"""

import base64
import contextlib
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from netsim.checks import is_number
from netsim.errors import InputError
from netsim.viz import style
from netsim.viz.diagram import Diagram
from netsim.viz.outline import spoken

MAX_ROWS = 200
CENTRAL = (0.025, 0.975)
_HEADINGS = {"dt": "Step (days)"}


@dataclass(frozen=True)
class Card:
    """A headline number."""

    label: str
    value: str
    detail: str = ""

    @classmethod
    def of(
        cls, label: str, runs: np.ndarray, show: Callable[[float], str] = style.readable
    ) -> Self:
        """The mean of a value for each run, and the range that holds 95% of them."""
        low, high = map(show, np.quantile(runs, CENTRAL))
        detail = f"95% of runs: {low} to {high}" if len(runs) > 1 else ""
        return cls(label, show(float(np.mean(runs))), detail)


@dataclass(frozen=True)
class Series:
    """Values, each with an optional range.

    Attributes:
        points: In `Bands`, draw dots in place of a line, as for observations. NaN is a gap.
        hidden: Leave it out until the reader clicks it in the legend.
    """

    name: str
    colour: str
    y: Any
    low: Any = None
    high: Any = None
    _: KW_ONLY
    points: bool = False
    hidden: bool = False

    @classmethod
    def of(cls, name: str, colour: str, runs: np.ndarray, *, hidden: bool = False) -> Self:
        """The mean of `runs` ([run, x]), and the range that holds 95% of them."""
        low, high = np.quantile(runs, CENTRAL, axis=0) if len(runs) > 1 else (None, None)
        return cls(name, colour, runs.mean(axis=0), low, high, hidden=hidden)


@dataclass(frozen=True)
class Bands:
    """Curves with bands. `x` holds numbers, or dates as YYYY-MM-DD."""

    x: Any
    series: Sequence[Series]
    y_title: str
    x_title: str = "Day"


@dataclass(frozen=True)
class Intervals:
    """A row for each label, with each series' value and range, and a line at `reference`."""

    labels: Sequence[str]
    series: Sequence[Series]
    x_title: str
    reference: float | None = 0


@dataclass(frozen=True)
class Heatmap:
    """`z` is [y, x]. Cells are of one size, whatever the spacing of the values."""

    x: Sequence[Any]
    y: Sequence[Any]
    z: Any
    x_title: str
    y_title: str
    z_title: str


@dataclass(frozen=True)
class Scatter:
    """Points, shaded by `z` if it is given."""

    x: Any
    y: Any
    x_title: str
    y_title: str
    z: Any = None
    z_title: str = ""


@dataclass(frozen=True)
class Cards:
    cards: Sequence[Card]
    note: str = ""
    title: str = ""


@dataclass(frozen=True)
class Chart:
    """Views of which the reader sees one at a time.

    Attributes:
        views: By the option chosen in each selector (a tuple, if there are several), or one view.
        choices: The label of each selector. One with a single option is not shown.
        shared: Fields that every view has, so that they are stored once.
    """

    title: str
    views: Any
    choices: Sequence[str] = ()
    note: str = ""
    shared: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Table:
    """A DataFrame's columns; its index is not shown. A cell's second line is small print."""

    title: str
    frame: pd.DataFrame
    note: str = ""

    @property
    def rows(self) -> list[list[str]]:
        return [
            [_cell(value) for value in row]
            for row in self.frame.head(MAX_ROWS).itertuples(index=False)
        ]

    @property
    def left_out(self) -> int:
        return max(len(self.frame) - MAX_ROWS, 0)


@dataclass(frozen=True)
class Picture:
    """A matplotlib figure, as an image that holds no script."""

    title: str
    source: str
    inches: float
    note: str = ""

    @classmethod
    def of(cls, title: str, figure: Figure, note: str = "") -> Self:
        drawn = io.BytesIO()
        with matplotlib.rc_context({"svg.hashsalt": "netsim", "svg.fonttype": "path"}):
            figure.savefig(drawn, format="svg", metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()
        return cls(title, source, figure.get_figwidth(), note)

    @classmethod
    def drawn(
        cls, title: str, draw: Callable[[Axes], Any], note: str = "", *, size: Any = (7.5, 4.2)
    ) -> Self:
        """What `draw` puts on new axes."""
        figure = Figure(size, layout="constrained")
        draw(figure.add_subplot())
        return cls.of(title, figure, note)


@dataclass(frozen=True)
class Settings:
    """Plain data, such as `result.settings`: as a table to read, and as JSON to copy."""

    values: Mapping[str, Any]
    title: str = "Settings"
    note: str = "The same inputs, settings and seed give the same numbers."

    @property
    def rows(self) -> Iterator[tuple[str, list[str]]]:
        by_length = sorted(self.values.items(), key=lambda item: isinstance(item[1], list | dict))
        for name, value in by_length:
            if name not in ("model", "infected", "infections") and value not in (None, [], {}):
                lines = [_shortened(line) for line in _lines(value)]
                yield _HEADINGS.get(name, name.replace("_", " ").capitalize()), lines

    @property
    def json(self) -> str:
        return json.dumps(dict(self.values), indent=1, ensure_ascii=False, default=str)


Section = Cards | Chart | Table | Picture | Settings


@dataclass(frozen=True)
class Page:
    """Sections that are None are skipped."""

    title: str
    subtitle: str
    sections: Sequence[Section | None]


@dataclass(frozen=True)
class Backdrop:
    """What the caller of `write_report` gave to draw maps on."""

    network: Any = None
    boundaries: Any = None


def setting(settings: Mapping[str, Any]) -> str:
    """The end of a subtitle: the engine and the network."""
    network = re.sub(r"\b(1 \w+)\(s\)", r"\1", settings["network"]).replace("(s)", "s")
    return f"{settings['engine']} engine. {network}."


def with_range(value: float, low: float, high: float) -> str:
    """A table cell that has its range as small print."""
    if not high > low:
        return style.readable(value)
    return f"{style.readable(value)}\n{style.readable(low)} to {style.readable(high)}"


def model_diagram(settings: Mapping[str, Any]) -> Section:
    with contextlib.suppress(InputError):
        diagram = Diagram(settings["model"])
        figure = Figure(tuple(diagram.size))
        diagram.draw(figure.add_axes((0, 0, 1, 1)))
        return Picture.of("Model", figure)
    return Cards([], "The model is too large to draw. It is listed under Settings.", "Model")


def _lines(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{name} = {spoken(part)}" for name, part in value.items()]
    return [spoken(part) for part in value] if isinstance(value, list) else [spoken(value)]


def _shortened(line: str) -> str:
    return line if len(line) < 300 else f"{line[:200].rpartition(' ')[0]} … (in full below)"


def _cell(value: Any) -> str:
    return style.readable(value) if is_number(value) else str(value)
