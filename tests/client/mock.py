"""A loopback server that answers as a test tells it to."""

import json
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from types import SimpleNamespace


class Mock(ThreadingHTTPServer):
    """`respond(request)` gives a status, a body and perhaps headers; or None to hang up unanswered."""

    def __init__(self, respond):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.respond, self.requests = respond, []
        self.url = f"http://127.0.0.1:{self.server_port}"
        Thread(target=self.serve_forever, args=[0.01]).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = SimpleNamespace(
            method=self.command,
            path=self.path,
            headers=self.headers,
            body=body,
            json=json.loads(body or "null"),
            number=len(self.server.requests),
            time=time.monotonic(),
        )
        self.server.requests.append(request)
        if reply := self.server.respond(request):
            status, document, *headers = reply
            content = (document if isinstance(document, str) else json.dumps(document)).encode()
            self.send_response(status)
            for name, value in dict(*headers, **{"Content-Length": len(content)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_DELETE = answer

    def log_message(self, *_):
        pass


def forward(service, request):
    """The real service's answer."""
    headers = {"Content-Type": "application/json"}
    response = service.client.request(request.method, request.path, content=request.body, headers=headers)
    return response.status_code, response.text


def problem(status, retry_after=None):
    """An error as the service words it."""
    document = {"type": "about:blank", "title": "Title", "status": status, "detail": "Detail."}
    return status, document, {} if retry_after is None else {"Retry-After": retry_after}
