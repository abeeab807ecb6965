import signal

import pytest
from click.testing import CliRunner
from hypothesis import settings

from hemsim.cli import commands

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A background job starts with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(here):
    """Runs a command in the empty folder. A traceback fails the test."""
    return lambda *words: CliRunner().invoke(commands, [*map(str, words)], catch_exceptions=False)
