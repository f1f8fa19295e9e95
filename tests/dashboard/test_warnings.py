from playwright.sync_api import expect

from app.dashboard.page import report_html
from service.audit.report import empty_report
from service.model.settings import ModelSettings


def test_a_saved_report_shows_its_warnings_as_text(page, tmp_path):
    report = empty_report(ModelSettings(labels=[0, 1]))
    message = "'<img src=x onerror=alert(1)>' gives the label away."
    for name, warnings in ("none", []), ("one", [{"kind": "leak", "message": message}]):
        (path := tmp_path / f"{name}.html").write_text(
            report_html(report | {"warnings": warnings}, [], name), "utf-8"
        )
        page.goto(path.as_uri())
        expect(page.locator("#notice")).to_be_visible(visible=bool(warnings))
    expect(page.locator("#notice")).to_have_text(message)
