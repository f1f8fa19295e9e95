import json

import pytest

JSON = {"Content-Type": "application/json"}


class Model:
    """One model of a running service, called as a client would."""

    def __init__(self, client, name):
        self.client, self.name = client, name

    def put(self, **settings):
        return self.client.put(f"/models/{self.name}", content=json.dumps(settings), headers=JSON)

    def post(self, path, **body):
        """Written by Python's own `json`, which lets NaN and lone surrogates through."""
        return self.send(path, json.dumps({"model": self.name, **body}))

    def send(self, path, text):
        return self.client.post(path, content=text, headers=JSON)

    def ok(self, path, **body):
        response = self.post(path, **body)
        assert response.status_code == 200, response.text
        return response.json()

    def predict(self, context, **more):
        return self.ok("/predict", context=context, **more)

    def teach(self, rows):
        answer = self.ok("/learn?wait=true", items=[{"context": context, "label": y} for context, y in rows])
        assert (answer["refused"], answer["learned"]) == (0, True)

    def state(self):
        return self.client.get(f"/models/{self.name}").json()

    def counts(self):
        state = self.state()
        return state["predicted"], state["labelled"]


@pytest.fixture
def model(service, model_name):
    """A new model with the labels 0 and 1."""
    model = Model(service.client, model_name)
    assert model.put(labels=[0, 1]).status_code == 201
    return model


@pytest.fixture
def problem():
    """Check that a response is a problem document with this status and field, and give its detail."""

    def check(response, status, field=None):
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        document = response.json()
        assert document["status"] == status
        assert document["type"] and document["title"]
        assert document.get("field") == field, document
        return document["detail"]

    return check
