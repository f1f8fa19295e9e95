import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from typer.main import get_command

from app.cli import COMMANDS, _application
from app.config import PREFIX, Config


def multigroup(*arguments, python=()):
    return subprocess.run([sys.executable, *python, "-m", "app", *arguments], capture_output=True, text=True)


def test_help_lists_every_command_and_loads_nothing_heavy():
    done = multigroup("--help", python=["-X", "importtime"])
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    assert not re.findall(r"\| +(numpy|sklearn|pyarrow|redis|celery|fastapi)$", done.stderr, re.MULTILINE)


def test_the_version_is_the_installed_one():
    assert multigroup("--version").stdout == f"multigroup {version('multigroup')}\n"


def test_an_expected_error_is_one_line():
    done = multigroup("replay", "no-such.csv", "--label", "y")
    assert (done.returncode, done.stderr) == (1, "Error: no-such.csv: No such file or directory.\n")


def test_the_manual_names_every_command_flag_and_variable():
    docs = Path(__file__).parents[1] / "docs"
    manual = "".join((docs / f"{page}.md").read_text("utf-8") for page in ("commands", "replay", "files"))
    commands = get_command(_application("")).commands
    shown = [
        parameter for command in commands.values() for parameter in command.params if not parameter.hidden
    ]
    flags = [flag for parameter in shown for flag in parameter.opts if flag.startswith("--")]
    variables = [PREFIX + name.upper() for name in Config.model_fields]
    assert [name for name in [*commands, *flags, *variables] if name not in manual] == []
