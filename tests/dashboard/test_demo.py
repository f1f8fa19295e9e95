import threading

from playwright.sync_api import expect

from app.demo.story import Story
from tests.harness import MULTIGROUP, Server, free_port, has_ended, wait_until


def test_the_story_ends_with_the_changed_group_found_named_and_corrected(service, model_name, page):
    lines, ended, path = [], threading.Event(), f"/models/{model_name}"

    def say(line):
        lines.append(line)
        wait_until(lambda: (model := service.client.get(path).json())["learned"] == model["labelled"])
        if "goes on" in line:
            ended.set()

    Story(service.client, say, model_name).tell(ended, pause=0.03)
    report = service.client.get("/regret", params={"model": model_name}).json()
    worst = report["groups"][0]
    question = {"model": model_name, "where": worst["where"], "window": 1_500}
    recent = service.client.post("/regret/query", json=question).json()
    assert any("The audit has found it" in line and "channel = phone" in line for line in lines)
    assert {"channel", "tenure"} <= {condition["feature"] for condition in worst["where"]}
    assert report["mode"] == "live"
    assert recent["loss"] < recent["baseline_loss"] / 3
    page.goto(f"{service.url}/?model={model_name}")
    expect(page.locator("#corrections")).to_contain_text("channel = phone")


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
