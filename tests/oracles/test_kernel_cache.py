"""One small kernel, loaded again and again as by a new process, among folders of every kind."""

import os
import runpy
import tempfile
from pathlib import Path

import pytest
from numba.core import config

SOURCE = "from oracles.arrays import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
NOBODY = 65534

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")


@pytest.fixture
def root(monkeypatch):
    """Holds all four folders. Unlike `tmp_path`, another user can enter it."""
    with tempfile.TemporaryDirectory() as name:
        root = Path(name).resolve()
        root.chmod(0o755)
        for folder in ("source", "home", "temporary"):
            (root / folder).mkdir(0o755)
        (root / "source/doubling.py").write_text(SOURCE)
        monkeypatch.setenv("HOME", str(root / "home"))
        monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
        monkeypatch.setattr(config, "CACHE_DIR", "")
        monkeypatch.setattr(tempfile, "tempdir", str(root / "temporary"))
        yield root


def is_loaded(root, user=None):
    """Whether the kernel came from a cache. Either way it must work."""
    double, own = runpy.run_path(str(root / "source/doubling.py"), run_name=__name__)["double"], os.geteuid()
    os.seteuid(user or own)
    try:
        assert double(2) == 4
    finally:
        os.seteuid(own)
    return bool(double.stats.cache_hits)


@needs_root
@pytest.mark.parametrize("named", [False, True])
def test_a_prebuilt_cache_is_used_though_it_cannot_be_written(root, monkeypatch, named):
    monkeypatch.setattr(config, "CACHE_DIR", str(root / "named") if named else "")
    assert not is_loaded(root)
    assert any((root / ("named" if named else "source")).rglob("*.nbc"))
    assert is_loaded(root, NOBODY)


@needs_root
def test_with_nowhere_else_to_write_it_takes_a_private_temporary_folder_or_none(root):
    assert not is_loaded(root)  # numba's own imports are done while they can be read
    (root / "source/doubling.py").write_text(SOURCE + "\n")
    assert [is_loaded(root, NOBODY) for _ in range(2)] == [False, False]
    (root / "temporary").chmod(0o1777)
    assert [is_loaded(root, NOBODY) for _ in range(2)] == [False, True]
    assert [folder.stat().st_mode & 0o777 for folder in (root / "temporary").iterdir()] == [0o700]


@pytest.mark.parametrize("part", ["source", "source/__pycache__", "source/__pycache__/*.nbc"])
@pytest.mark.parametrize("mode", [0o775, 0o757, pytest.param(None, marks=needs_root)])
def test_what_another_user_could_change_is_not_loaded(root, caplog, part, mode):
    assert [is_loaded(root) for _ in range(2)] == [False, True]
    (path,) = root.glob(part)
    path.chmod(mode) if mode else os.chown(path, NOBODY, -1)
    assert [is_loaded(root) for _ in range(2)] == [False, True]
    assert "another user could change it" in caplog.text
