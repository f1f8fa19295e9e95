"""The pages behind a proxy that serves them under a prefix, which it strips."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from playwright.sync_api import expect

PREFIX = "/team/mg"


@pytest.fixture(scope="module")
def proxied(service):
    class Proxy(BaseHTTPRequestHandler):
        def forward(self):
            reply = httpx.Response(404)
            if self.path.startswith(PREFIX):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                url = service.url + "/" + self.path.removeprefix(PREFIX).removeprefix("/")
                reply = service.client.request(self.command, url, headers=self.headers.items(), content=body)
            with suppress(ConnectionError):
                self.send_response_only(reply.status_code)
                for header in reply.headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(reply.content)

        do_GET = do_POST = forward

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}{PREFIX}"
        server.shutdown()


def test_the_docs_load_and_try_a_route_out(page, proxied):
    page.goto(f"{proxied}/docs/")
    assert page.url == f"{proxied}/docs"
    page.locator('.opblock-summary-path[data-path="/health/live"]').click()
    with page.expect_response(lambda response: response.url.endswith("/health/live")) as tried:
        page.get_by_role("button", name="Execute").click()
    assert (tried.value.url, tried.value.status) == (f"{proxied}/health/live", 200)


@pytest.mark.parametrize("slash", ["/", ""])
def test_the_dashboard_loads_and_leads_to_the_docs(page, service, proxied, model_name, slash):
    service.client.put(f"/models/{model_name}", json={"labels": [0, 1]})
    if not slash:  # the browser asks ahead for the files of the page that it then leaves
        page.expected += ["404", "MIME type"]
    page.goto(f"{proxied}{slash}?model={model_name}", wait_until="commit")
    expect(page.locator("#first-steps")).to_contain_text(f"curl {proxied}/predict")
    assert page.url.startswith(f"{proxied}/?model={model_name}")
    assert page.get_by_role("link", name="API", exact=True).evaluate("link => link.href") == f"{proxied}/docs"
