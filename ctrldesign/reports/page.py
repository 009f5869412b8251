"""A report as data, and its rendering to one HTML file that needs no network."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import TYPE_CHECKING, Literal

from ctrldesign.version import __version__
from identification.files import PathLike, write_whole
from identification.record import Source

# The command line prints these tables too, and should not wait for matplotlib to load.
if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Rows of text. The first cell of a row is its heading."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    prominent: bool = False


@dataclass(frozen=True)
class Picture:
    """A figure, and a caption that says how to read it."""

    figure: "Figure"
    caption: str

    def data_url(self) -> str:
        """The figure as SVG inside a URL, where its text can never become markup."""
        from ctrldesign.reports.style import house_style

        image = io.BytesIO()
        with house_style(), warnings.catch_warnings():
            # The browser draws the text, with its own fonts for scripts that ours lacks.
            warnings.filterwarnings("ignore", message="Glyph .* missing")
            self.figure.savefig(image, format="svg", metadata=_NO_METADATA)
        # One control character in a tag would make the whole picture invalid XML.
        svg = re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b" ", image.getvalue())
        return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


_NO_METADATA = dict.fromkeys(["Date", "Creator", "Format", "Type"])


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and pictures."""

    title: str
    blocks: Sequence[str | Table | Picture]


@dataclass(frozen=True)
class Banner:
    """The first thing that the reader sees."""

    tone: Literal["good", "caution", "bad", "neutral"]
    headline: str
    details: Sequence[str] = ()


@dataclass(frozen=True)
class Report:
    """A page: the banner, the `lead` sections, the warnings, the other sections, the provenance."""

    title: str
    banner: Banner
    sections: Sequence[Section] = field(repr=False)
    lead: Sequence[Section] = field(default=(), repr=False)
    warnings: Sequence[str] = ()
    sources: Sequence[Source] = ()
    for_signature: bool = False

    def to_html(self, command: str = "") -> str:
        """The whole page. `command` is shown at its end as the way to make it again."""
        import jinja2

        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = resources.files("ctrldesign.reports").joinpath("page.html").read_text("utf-8")
        return environment.from_string(template).render(
            report=self, command=command, version=__version__
        )

    def save(self, path: PathLike, command: str = "") -> None:
        """Write the page, whole or not at all."""
        write_whole(path, self.to_html(command))
