"""The examples of `/docs`, pressed in the order in which the page shows them."""

import pytest
from playwright.sync_api import expect

NEED_AN_INCIDENT = ["GET /incidents/{id}", "PATCH /incidents/{id}"]
OF_NO_MODEL = ["GET /models", "GET /health/live", "GET /health/ready", "GET /status", "GET /metrics"]


def open_example(operation, described):
    """Unfolds a route and waits until the page has filled it in. False if it leaves a field to the reader."""
    operation.locator(".opblock-summary-control").dispatch_event("click")
    expect(operation.locator(".responses-table .response")).to_have_count(len(described["responses"]))
    for parameter in described.get("parameters", ()):
        field = operation.locator(f"tr[data-param-name={parameter['name']}] :is(input, select)")
        if "example" in parameter:
            expect(field).to_have_value(str(parameter["example"]).lower())
        elif parameter.get("required"):
            return False
    if "requestBody" in described:
        expect(operation.locator("textarea")).not_to_have_value("")
    return True


@pytest.mark.long
def test_the_examples_work_from_top_to_bottom_on_a_model_of_their_own(page, service):
    paths = service.client.get("/openapi.json").json()["paths"]
    page.goto(f"{service.url}/docs")
    operations = page.locator(".opblock")
    expect(operations).to_have_count(sum(map(len, paths.values())))
    answers, unfilled = {}, []
    for operation in operations.all():
        method = operation.locator(".opblock-summary-method").text_content()
        path = operation.locator(".opblock-summary-path").get_attribute("data-path")
        route = f"{method} {path}"
        if not open_example(operation, paths[path][method.lower()]):
            unfilled.append(route)
            continue
        with page.expect_response(lambda answer: answer.request.resource_type == "fetch") as caught:
            operation.locator("button.execute").dispatch_event("click")
        answer = answers[route] = caught.value
        assert answer.ok, (route, answer.text())
        assert "example" in answer.url or route in OF_NO_MODEL
        operation.locator(".opblock-summary-control").dispatch_event("click")
    assert unfilled == NEED_AN_INCIDENT
    for path in "/predict/batch", "/feedback/batch", "/learn":
        assert answers[f"POST {path}"].json()["refused"] == 0
    assert answers["POST /regret/query"].json()["rounds"] == 2
    assert answers["POST /models/{name}/erase"].json() == {"erased": 1}
    assert service.client.get("/models/example").status_code == 404
