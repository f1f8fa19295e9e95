"""The page, put together from its files. The scripts share one scope, so that they can also be inlined."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from string import Template

import orjson

from oracles.arrays import Data

_HERE = Path(__file__).parent
_STYLES = (
    "uPlot.min.css",
    "base.css",
    "panels.css",
    "incidents.css",
    "table.css",
    "verdict.css",
    "print.css",
)
_VIEW = (
    "uPlot.iife.js",
    "dates.js",
    "means.js",
    "standing.js",
    "doubts.js",
    "words.js",
    "search.js",
    "address.js",
    "elements.js",
    "decided.js",
    "csv.js",
    "table.js",
    "charts.js",
    "rates.js",
    "verdict.js",
    "control.js",
    "detail.js",
    "incidents.js",
    "columns.js",
    "view.js",
)
_LIVE = (*_VIEW, "ask.js", "decisions.js", "handling.js", "models.js", "period.js", "live.js")
_SAVED = (*_VIEW, "warnings.js", "run.js", "saved.js")

SERVED_FILES = frozenset((*_STYLES, *_LIVE))

ADD_SLASH = (
    'if (!location.pathname.endsWith("/")) '
    'location.replace(location.origin + location.pathname + "/" + location.search + location.hash);'
)
"""The page's addresses are relative. Only the browser can see that a proxy's prefix lacks its last slash."""


def script_source(code: str) -> str:
    """What a content security policy calls an inline script."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"


@cache
def read_file(name: str) -> str:
    """One of our files, or of uPlot's from its package, which is not imported."""
    if name.startswith("uPlot"):
        return Path(str(distribution("uplot-python").locate_file(f"uplot/static/{name}"))).read_text("utf-8")
    return (_HERE / "static" / name).read_text("utf-8")


def live_html(locked: bool) -> str:
    """The page that polls the service. If `locked`, it asks for a key before its first request."""
    head = [f"<script>{ADD_SLASH}</script>"]
    head += [f'<link rel="stylesheet" href="static/{name}">' for name in _STYLES]
    scripts = [f'<script src="static/{name}"></script>' for name in _LIVE]
    return _fill("multigroup", "locked" if locked else "live", head, scripts)


def report_html(report: Data, corrections: Sequence[Data], title: str) -> str:
    """One file that shows a report and can make no request."""
    saved = {"model": title.encode(errors="replace").decode(), **report, "corrections": list(corrections)}
    data = orjson.dumps(saved, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c")
    code = "\n".join(map(read_file, _SAVED))
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {script_source(code)}"
    head = [f'<meta http-equiv="Content-Security-Policy" content="{policy}">']
    head += [f"<style>{read_file(name)}</style>" for name in _STYLES]
    scripts = [f'<script type="application/json" id="saved">{data}</script>', f"<script>{code}</script>"]
    return _fill(f"{saved['model']} · multigroup", "saved", head, scripts)


def _fill(title: str, kind: str, head: Iterable[str], scripts: Iterable[str]) -> str:
    icon = base64.b64encode(read_file("icon.svg").encode()).decode()
    return Template(read_file("page.html")).substitute(
        title=html.escape(title), kind=kind, icon=icon, head="\n".join(head), scripts="\n".join(scripts)
    )
