import re
import subprocess
import sys

import jsonschema
import pytest

from tests.harness import serve

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.fixture(scope="module")
def document(service):
    return service.client.get("/openapi.json").json()


def test_every_example_fits_its_schema(document):
    schemas = document["components"]["schemas"]
    examples = [(name, example) for name, schema in schemas.items() for example in schema.get("examples", [])]
    assert {"PredictRequest", "Prediction", "FeedbackRequest", "History"} <= {name for name, _ in examples}
    for name, example in examples:
        jsonschema.validate(
            example, {"$ref": f"#/components/schemas/{name}", "components": document["components"]}
        )


def test_the_example_settings_are_accepted(document, model):
    examples = document["paths"]["/models/{name}"]["put"]["requestBody"]["content"]["application/json"][
        "examples"
    ]
    assert [model.put(**example["value"]).status_code for example in examples.values()] == [200] * 2


def test_the_examples_work_in_the_order_of_the_docs_page(document, service):
    tags = [tag["name"] for tag in document["tags"]]
    routes = [
        (method, path, operation)
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    ]
    unfilled = set()
    for method, path, operation in sorted(routes, key=lambda route: tags.index(route[2]["tags"][0])):
        given = {"path": {}, "query": {}}
        for parameter in operation.get("parameters", ()):
            if "example" in parameter:
                given[parameter["in"]][parameter["name"]] = parameter["example"]
        if path.count("{") > len(given["path"]):
            unfilled.add(path)
            continue
        address, body = path.format(**given["path"]), example_body(document, operation)
        answer = service.client.request(method, address, params=given["query"], json=body)
        assert answer.is_success and '"error":' not in answer.text, (method, path, answer.text)
    assert unfilled == {"/incidents/{id}"}
    assert service.client.get("/models/example").status_code == 404


def example_body(document, operation):
    if "requestBody" not in operation:
        return None
    body = operation["requestBody"]["content"]["application/json"]
    if "examples" in body:
        return next(iter(body["examples"].values()))["value"]
    reference = body["schema"].get("anyOf", [body["schema"]])[0]["$ref"]
    return document["components"]["schemas"][reference.rpartition("/")[2]]["examples"][0]


def test_the_docs_page_loads_only_our_own_files(service):
    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", service.client.get("/docs").text)
    assert len(addresses) >= 3
    for address in addresses:
        assert re.fullmatch(r"(\./)?\w[\w./-]*", address)  # relative, so that a proxy may add a prefix
        assert service.client.get(address).status_code == 200


def test_generated_requests_get_no_server_error_and_only_documented_answers(tmp_path):
    with serve(tmp_path) as service:
        answers = service.client.post(
            "/predict/batch", json={"items": [{"context": {"age": n}} for n in range(60)]}
        )
        items = [{"id": answer["id"], "label": n % 2} for n, answer in enumerate(answers.json()["items"])]
        service.client.post("/feedback/batch?wait=true", json={"items": items}).raise_for_status()
        run = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json"),
                *("--checks", CHECKS, "--phases", "examples,fuzzing", "--mode", "all"),
                *("--seed", "1", "--max-examples", "20", "--generation-database", "none"),
                *("--suppress-health-check", "all", "--request-timeout", "60", "--no-color"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert run.returncode == 0, run.stdout + run.stderr
    assert re.search(r"Tested: 2\d", run.stdout), run.stdout
