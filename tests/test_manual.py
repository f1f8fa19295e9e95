import re
import sys
from pathlib import Path

import pytest

from tests.manual import follow

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"


def blocks(page):
    return len(re.findall("```(?:sh|python)", page.read_text("utf-8")))


def test_the_readme_works_as_written(tmp_path):
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    (tmp_path / "your-export.csv").write_text("size,outcome\n" + "1,small\n9,large\n" * 50)
    assert follow(README, tmp_path, skip=("make test",)) == blocks(README)
    assert (tmp_path / "report.html").stat().st_size


def test_the_tutorial_works_as_written(tmp_path):
    assert follow(TUTORIAL, tmp_path) == blocks(TUTORIAL)


def test_the_lenders_page_works_as_written(tmp_path):
    assert follow(ROOT / "docs" / "money.md", tmp_path) == 2


def test_the_life_of_a_model_works_as_written(tmp_path):
    assert follow(ROOT / "docs" / "control.md", tmp_path) == 7


def test_the_example_of_a_new_question_works_as_written(tmp_path):
    assert follow(ROOT / "docs" / "architecture.md", tmp_path) == 1


@pytest.mark.parametrize("page", ["docs/client.md", "client/README.md"])
def test_the_clients_pages_work_as_written(page, service, tmp_path):
    try:
        ran = follow(ROOT / page, tmp_path, skip=("pip install",), port=service.client.base_url.port)
    finally:
        for model in "orders", "parcels", "phishing", "approval":
            service.client.delete(f"/models/{model}")
    assert ran == (ROOT / page).read_text("utf-8").count("```python") > 0


def test_the_page_on_numbers_works_as_written(service, tmp_path):
    try:
        assert follow(ROOT / "docs" / "regression.md", tmp_path, port=service.client.base_url.port) == 1
    finally:
        service.client.delete("/models/delivery")


@pytest.mark.parametrize(
    ("page", "shapes"),
    [
        ("api", ["Model", "PredictRequest", "FeedbackRequest", "Prediction"]),
        ("algorithms", ["AlgorithmOptions"]),
        ("audit", ["Report", "Answer", "BeforeLabels"]),
        ("decisions", ["Decision"]),
    ],
)
def test_a_page_names_every_field_of_what_it_describes(page, shapes, service):
    schemas = service.client.get("/openapi.json").json()["components"]["schemas"]
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    fields = [field for shape in shapes for field in schemas[shape]["properties"]]
    assert [field for field in fields if not re.search(f'`"?{field}"?[`:]', text)] == []


@pytest.mark.parametrize("page", [README, *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name)
def test_every_link_within_the_manual_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize(
    "text",
    [
        "```python\nraise ValueError\n```\n",
        "```python\nprint([1])\n```\n```json\n[2]\n```\n",
        "```sh\nfalse\n```\n",
        '```sh\necho \'{"a": 1}\'\n```\n```json\n{"a": 2}\n```\n',
    ],
)
def test_a_page_whose_command_fails_or_whose_answer_is_wrong_is_caught(tmp_path, text):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        follow(tmp_path / "page.md", tmp_path)
