import threading

import pytest
from playwright.sync_api import expect

from app.demo.story import Story
from tests.harness import MULTIGROUP, Server, free_port, has_ended


@pytest.mark.long
def test_the_story_ends_with_the_changed_group_named_blocked_and_let_through_again(service, model_name, page):
    lines, ended, model = [], threading.Event(), {"model": model_name}

    def say(line):
        lines.append(line)
        if "being blocked" in line:
            page.goto(f"{service.url}/?model={model_name}")
            expect(page.locator("#open-incidents")).to_contain_text("electronics")
            expect(page.locator("h1")).to_contain_text("has more “fraud” than forecast.")
            expect(page.locator("#corrections")).to_contain_text("the odds of fraud by")
            expect(page.locator("#figures")).to_contain_text("unknown")
            page.goto("about:blank")
        if "goes on" in line:
            ended.set()

    Story(service.client, say, model_name).tell(ended, pause=0)
    incidents = service.client.get("/incidents", params=model).json()["incidents"]
    [incident] = [
        own for own in incidents if own["id"] == "1"
    ]  # what is explored is random, and so is the rest
    steps = [
        "blocks the riskiest",
        "Nobody tells",
        "has opened",
        "being blocked",
        "attack ends",
        incident["summary"],
        "goes on",
    ]
    assert all(step in line for step, line in zip(steps, lines, strict=True))
    assert (incident["kind"], incident["state"]) == ("risk", "resolved") and "electronics" in incident["name"]
    assert incident["observed"] > 2 * incident["expected"]
    changed = service.client.post("/decisions/query", json={**model, "incident": "1", "changed": True}).json()
    assert sum(own["state"] == "censored" for own in changed["decisions"]) > 0

    page.goto(f"{service.url}/?model={model_name}")
    expect(page.locator("#resolved-incidents")).to_contain_text(incident["summary"])


@pytest.mark.long
def test_the_demo_uses_its_own_folder_and_leaves_nothing_behind(tmp_path):
    scratch, port = tmp_path / "tmp", free_port()
    scratch.mkdir()
    mine = {"MULTIGROUP_DATA_DIR": tmp_path / "mine", "MULTIGROUP_REDIS_URL": f"unix://{tmp_path}/mine.sock"}
    env = {"TMPDIR": scratch, "MULTIGROUP_API_KEY": "secret", "MULTIGROUP_WORKERS": 1, **mine}
    demo = Server([*MULTIGROUP, "demo", "--port", port], tmp_path / "log", port, env, tmp_path)
    try:
        demo.wait_ready().wait_for(lambda: demo.client.get("/models/default").json()["labelled"])
        children, [folder] = demo.descendants(), scratch.glob("multigroup-demo-*")
    finally:
        demo.client.close()
        status = demo.stop()
    assert (status, demo.url in demo.output) == (0, True)
    assert all(map(has_ended, children))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log", "tmp"]
    assert not folder.exists()
