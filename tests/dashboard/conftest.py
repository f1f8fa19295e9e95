import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from app.dashboard.page import report_html

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        assert not os.environ.get("CI"), "CI must install chromium"
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=path, args=_QUIET)
        yield started
        started.close()


@pytest.fixture
def page(browser):
    """A page that fails its test on a console error, a dialog or a request to another machine.

    A test that makes a request fail on purpose lists words of the browser's complaint in `page.expected`.
    """
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    opened, faults = context.new_page(), []
    opened.expected = []
    opened.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    opened.on("pageerror", lambda error: faults.append(str(error)))
    opened.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    local = ("http://127.0.0.1:", "file:", "data:", "blob:")
    opened.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield opened
    context.close()
    assert [fault for fault in faults if not any(words in fault for words in opened.expected)] == []


@pytest.fixture
def show(page, tmp_path):
    """Saves a report, and opens it in `page`."""

    def shown(report):
        (path := tmp_path / "report.html").write_text(report_html(report, [], "payments"), "utf-8")
        page.goto(path.as_uri())

    return shown
