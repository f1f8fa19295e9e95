from pathlib import Path

import pytest

from tests.manual import follow

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


def test_the_tutorial_works_as_written(tmp_path):
    assert follow(TUTORIAL, tmp_path) == TUTORIAL.read_text("utf-8").count("```sh")


@pytest.mark.parametrize(
    "text", ["```sh\nfalse\n```\n", '```sh\necho \'{"a": 1}\'\n```\n```json\n{"a": 2}\n```\n']
)
def test_a_page_whose_command_fails_or_whose_answer_is_wrong_is_caught(tmp_path, text):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        follow(tmp_path / "page.md", tmp_path)
