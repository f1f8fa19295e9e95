import threading

import pytest
from playwright.sync_api import expect

from app.demo.story import Story
from tests.harness import MULTIGROUP, Server, free_port, has_ended

CHANGED = "channel = online and merchant = electronics"


def test_the_story_ends_with_the_changed_group_found_named_and_corrected(service, model_name, page):
    lines, ended, model = [], threading.Event(), {"model": model_name}

    def say(line):
        lines.append(line)
        if "it reads" in line:
            page.goto(f"{service.url}/?model={model_name}")
            expect(page.locator("#open-incidents")).to_contain_text(f"{CHANGED}: fraud came")
            expect(page.locator("h1")).to_have_text(f"“{CHANGED}” has more “fraud” than forecast.")
            page.goto("about:blank")
        if "goes on" in line:
            ended.set()

    Story(service.client, say, model_name).tell(ended, pause=0)
    [incident] = service.client.get("/incidents", params=model).json()["incidents"]
    steps = [
        "shadow mode",
        "Nobody tells",
        "has opened",
        "it reads",
        "Going live",
        incident["summary"],
        "goes on",
    ]
    assert all(step in line for step, line in zip(steps, lines, strict=True))
    assert (incident["name"], incident["kind"], incident["state"]) == (CHANGED, "risk", "resolved")
    assert incident["observed"] > 4 * incident["expected"]
    question = {**model, "where": incident["where"], "window": 300}
    lately = service.client.post("/regret/query", json=question).json()["risk"]
    assert lately["expected"] > 0.025 * lately["rounds"]  # the old model forecast about 0.01

    page.goto(f"{service.url}/?model={model_name}")
    expect(page.locator("#resolved-incidents button")).to_have_text(incident["summary"])
    expect(page.locator("#incident-count")).to_contain_text("None is open")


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
