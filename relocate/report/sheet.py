"""A sheet to draw on, in points from its lower left corner. ReportLab writes its PDF, and PDFium prints that as PNG."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.metadata import distribution
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pypdfium2
from reportlab import rl_config
from reportlab.lib.colors import Color, HexColor
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import FILL_EVEN_ODD, Canvas

from relocate.geodesy import Array
from relocate.report.chart import INK, WHITE

POINTS_PER_INCH = 72
DOTS_PER_POINT = 200 / POINTS_PER_INCH
FONT_POINTS = 7
THIN = 0.6
#: It has more scripts and signs than ReportLab's own fonts.
_FONT = TTFont("DejaVu", distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf/DejaVuSans.ttf"))
pdfmetrics.registerFont(_FONT)
rl_config.useA85 = False  # coding the streams as text takes longer than drawing them
#: Neither the font nor PDFium can serve two threads at once.
_LIBRARIES = threading.Lock()
#: How a path ends, by whether it is filled and whether it is outlined.
_PAINT = {(True, False): "f*", (False, True): "S", (True, True): "b*"}


class Box(NamedTuple):
    left: float
    bottom: float
    width: float
    height: float

    @property
    def outline(self) -> tuple[Array, Array]:
        return self.left + self.width * np.array([0, 1, 1, 0, 0]), self.bottom + self.height * np.array([0, 0, 1, 1, 0])


class Pen(NamedTuple):
    """A colour is `#rrggbb` or `#rrggbbaa`, or empty for none."""

    stroke: str = INK
    fill: str = ""
    width: float = THIN
    dashed: bool = False


def _polygon(radii: list[float], first_deg: float) -> tuple[Array, Array]:
    angle = np.radians(first_deg + np.linspace(0, 360, len(radii) + 1))
    return np.cos(angle) * [*radii, radii[0]], np.sin(angle) * [*radii, radii[0]]


_SYMBOLS = {
    "circle": _polygon([0.5] * 16, 0),
    "cross": _polygon([0.5, 0] * 4, 0),
    "triangle-up": _polygon([0.62] * 3, 90),
    "star": _polygon([0.5, 0.19] * 5, 90),
    "square": _polygon([0.7] * 4, 45),
    "diamond": _polygon([0.7] * 4, 0),
}


def width_of(text: str, size: float = FONT_POINTS) -> float:
    return float(_FONT.stringWidth(text, size))


def _path(x: Array, y: Array) -> str:
    """In PDF's operators, which is many times quicker than a call of ReportLab for each point. NaN interrupts it."""
    known = np.isfinite(x) & np.isfinite(y)
    operators = np.where(np.append(False, known)[:-1], "l", "m")
    return " ".join(map("{:.2f} {:.2f} {}".format, *(column[known].tolist() for column in (x, y, operators))))


def _colour(name: str) -> Color:
    return HexColor(name, hasAlpha=len(name) > len("#rrggbb"))


class Sheet:
    def __init__(self, width: float, height: float) -> None:
        with _LIBRARIES:
            self._canvas = Canvas(BytesIO(), (width, height), invariant=True, initialFontName=_FONT.fontName)
        self._canvas.setLineJoin(1)  # round

    @contextmanager
    def _with(self, pen: Pen) -> Iterator[str]:
        """Gives the operator that paints a path."""
        canvas = self._canvas
        canvas.saveState()
        if pen.fill:
            canvas.setFillColor(_colour(pen.fill))
        if pen.stroke:
            canvas.setStrokeColor(_colour(pen.stroke))
            canvas.setLineWidth(pen.width)
        if pen.dashed:
            canvas.setDash([3.7 * pen.width, 1.6 * pen.width])
        yield _PAINT[bool(pen.fill), bool(pen.stroke)]
        canvas.restoreState()

    @contextmanager
    def within(self, box: Box) -> Iterator[None]:
        outline = self._canvas.beginPath()
        outline.rect(*box)
        self._canvas.saveState()
        self._canvas.clipPath(outline, stroke=0, fillMode=FILL_EVEN_ODD)
        yield
        self._canvas.restoreState()

    def shapes(self, x: Array, y: Array, pen: Pen) -> None:
        """Lines, or areas if the pen fills, with NaN between them. An area inside another is a hole."""
        if path := _path(x, y):
            with self._with(pen) as paint:
                self._canvas.addLiteral(f"{path} {paint}")

    def symbols(self, x: Array, y: Array, symbol: str, size: float, pen: Pen) -> None:
        with self._with(pen) as paint:
            template = f"q 1 0 0 1 {{:.2f}} {{:.2f}} cm {_path(*size * np.array(_SYMBOLS[symbol]))} {paint} Q"
            self._canvas.addLiteral("\n".join(map(template.format, x.tolist(), y.tolist())))

    def text(
        self,
        x: float,
        y: float,
        text: str,
        *,
        anchor: float = 0.5,
        turned: bool = False,
        halo: bool = False,
        size: float = FONT_POINTS,
        colour: str = INK,
    ) -> None:
        """The point is halfway up its digits, and the share `anchor` along it. A `turned` text reads upward."""
        canvas = self._canvas
        with self._with(Pen(WHITE, colour, 1.6)):
            canvas.transform(*((0, 1, -1, 0) if turned else (1, 0, 0, 1)), x, y)
            canvas.setFont(_FONT.fontName, size)
            start = -anchor * width_of(text, size), -0.36 * size
            if halo:
                canvas.saveState()
                canvas.drawString(*start, text, mode=1)  # its outline
                canvas.restoreState()
            canvas.drawString(*start, text)

    def save(self, png: Path, pdf: Path) -> None:
        with _LIBRARIES:
            content = self._canvas.getpdfdata()
            with closing(pypdfium2.PdfDocument(content)) as document:
                bitmap = document[0].render(DOTS_PER_POINT, rev_byteorder=True)
                image = bitmap.to_pil().convert("RGB")
                bitmap.close()
        pdf.write_bytes(content)
        image.save(png, "png", compress_level=2, dpi=(DOTS_PER_POINT * POINTS_PER_INCH,) * 2)
