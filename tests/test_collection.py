import subprocess
import sys
from pathlib import Path

import pytest

# Moves the clock before any test module is imported.
COLLECT = """
import sys, time, pytest
now = time.time
time.time = lambda: now() + int(sys.argv[1])
sys.exit(pytest.main(["--collect-only", "-q", "--assert=plain", "-p", "no:cacheprovider"]))
"""


@pytest.mark.long
def test_no_test_id_depends_on_the_time_or_on_chance():
    """pytest's workers each collect the tests, and stop if their lists differ."""

    def collected(shift):
        command = [sys.executable, "-c", COLLECT, str(shift)]
        done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return [line for line in done.stdout.splitlines() if "::" in line]

    first = collected(0)
    assert len(first) > 1000
    assert first == collected(90_000)
