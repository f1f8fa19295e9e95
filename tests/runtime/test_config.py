import pytest

from app.config import Config, model_settings, read_settings_file
from service.common.errors import BadValue


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.json", '\ufeff{"labels": ["no", "yes"], "seed": 3}'),
        ("m.toml", 'labels = ["no", "yes"]\nseed = 3'),
        ("m.yml", "labels: [no, yes]\nseed: 3"),
    ],
)
def test_a_settings_file_reads_alike_in_each_format(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert read_settings_file(tmp_path / name) == {"labels": ["no", "yes"], "seed": 3}


def test_a_misspelt_setting_is_told_its_spelling():
    with pytest.raises(BadValue, match="`history_limit`"):
        model_settings({"labels": [0, 1], "history_limt": 5})


def test_a_flag_overrides_its_variable_and_a_child_reads_the_same(monkeypatch):
    monkeypatch.setenv("MULTIGROUP_PORT", "1")
    monkeypatch.setenv("MULTIGROUP_READ_KEYS", "hidden-a, hidden-b")
    config = Config.load(port=2, host=None, labels="0,007,yes")
    assert (config.port, config.default_model()) == (2, {"labels": [0, "007", "yes"]})
    assert "hidden" not in repr(config)
    for name, value in config.environment().items():
        monkeypatch.setenv(name, value)
    assert Config.load() == config


@pytest.mark.parametrize(
    "flags", [{"host": "::1"}, {"api_key": "k"}, {"read_keys": "k"}, {"allow_no_key": True}]
)
def test_listening_beyond_loopback_needs_a_key_or_the_flag(flags):
    with pytest.raises(BadValue, match="MULTIGROUP_API_KEY"):
        Config.load(host="0.0.0.0").check_exposure()
    Config.load(**{"host": "0.0.0.0"} | flags).check_exposure()
