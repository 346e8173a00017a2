"""Filling in the templates in web/. Whatever they are given stays text."""

import base64
import hashlib
import re
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from poisson_deconv.errors import InputError
from poisson_deconv.io.paths import open_local
from poisson_deconv.version import __version__

_WEB = Path(__file__).with_name("web")
_SCRIPTS = {
    "report.html": ("page", "pixels", "stage", "sky", "stars", "readout", "viewer"),
    "index.html": ("page", "index"),
}
_ICON = re.compile(rb'<link rel="icon" href="(data:image/jpeg;base64,[\w+/=]+)">')


def write_page(path: Path, template: str, **values: Any) -> None:
    style, script = _own_text("style.css"), _own_text(*(f"{n}.js" for n in _SCRIPTS[template]))
    # The browser then refuses the network, and any script but this one.
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
    policy += f"script-src {_digest(script)}"
    values |= {"style": style, "script": script, "policy": policy, "version": __version__}
    page = _templates().get_template(template).render(values, now=datetime.now(UTC))
    path.write_bytes(page.encode("utf-8", "backslashreplace"))  # a file's name may be no Unicode


def read_thumbnail(report: Path) -> str | None:
    """The small picture of the result that a report has as its icon."""
    found = _ICON.search(_head(report))
    return found[1].decode() if found else None


def is_index(path: Path) -> bool:
    """Whether a batch wrote this page."""
    return b'<meta name="generator" content="poisson-deconv index' in _head(path)


def _head(path: Path) -> bytes:
    try:
        with open_local(path) as stream:
            return stream.read(2**16)
    except InputError:
        return b""


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_WEB),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["flags"] = _with_flags_marked
    return templates


def _own_text(*names: str) -> Markup:
    return Markup("\n".join((_WEB / name).read_text(encoding="utf-8") for name in names))


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _with_flags_marked(text: str) -> Markup:
    return Markup(
        re.sub(
            r"(?<!\S)--[a-z][a-z-]*( (auto|measure|none)\b)?",
            r"<code>\g<0></code>",
            str(escape(text)),
        )
    )
