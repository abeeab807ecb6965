import os
import shutil
import subprocess
import sys

import pytest

from hemsim.stages import compiling, digests
from tests.support import PAPER, ROOT

# One small kernel, with a helper in another file and a constant from outside the watched folders.
MODULES = {
    "probe.py": "OFFSET = 0.5\n",
    "stages/probe.py": "from hemsim.stages.compiling import helper\n"
    "@helper\ndef scaled(x): return 2 * x\n",
    "solver/probe.py": "from hemsim.probe import OFFSET\n"
    "from hemsim.stages.compiling import kernel\nfrom hemsim.stages.probe import scaled\n"
    "@kernel(0.0)\ndef answer(x): return scaled(x) + OFFSET\n",
}
PROBE = """
import logging, pathlib
logging.basicConfig(level=20)
def edit(name, old, new):
    path = pathlib.Path('hemsim', name)
    path.write_text(path.read_text().replace(old, new))
{}
from hemsim.solver.probe import answer
print(answer()(10.0))
"""


@pytest.fixture
def package(tmp_path):
    shutil.copytree(ROOT / "hemsim", tmp_path / "hemsim", ignore=shutil.ignore_patterns("__py*"))
    for name, text in MODULES.items():
        (tmp_path / "hemsim" / name).write_text(text)
    return tmp_path / "hemsim"


@pytest.fixture
def probe(package, tmp_path):
    def call(first="", **environment):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **environment}
        command = [sys.executable, "-B", "-c", PROBE.format(first)]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return float(done.stdout), "Compiling" in done.stderr

    return call


def test_the_cache_is_reused_but_never_stale_or_fatal(probe, tmp_path):
    assert probe() == (20.5, True)
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert probe() == (20.5, True)
    assert probe("edit('errors.py', 'users', 'people')") == (20.5, False)
    assert probe("edit('probe.py', '0.5', '0.25')") == (20.25, True)


def test_an_edit_during_a_run_is_never_cached_under_the_wrong_name(probe):
    after_its_import = "import hemsim.stages.probe; edit('stages/probe.py', '2 *', '3 *')"
    assert probe(after_its_import)[0] == 20.5
    assert probe()[0] == 30.5
    before_its_import = "import hemsim.stages.compiling; edit('stages/probe.py', '3 *', '4 *')"
    assert probe(before_its_import)[0] == 40.5


def test_each_kind_of_processor_has_a_cache_folder_of_its_own(probe, tmp_path):
    assert probe() == (20.5, True)
    assert probe(NUMBA_CPU_NAME="generic") == (20.5, True)
    assert len(list((tmp_path / "cache" / "hemsim").iterdir())) == 2
    assert probe() == (20.5, False)


@pytest.mark.parametrize("setting", ["numba.__version__", "numba.config.CPU_FEATURES"])
def test_the_cache_folder_is_named_after_numba_and_the_processors_features(monkeypatch, setting):
    before = compiling._machine_digest()
    monkeypatch.setattr(setting, "another")
    assert compiling._machine_digest() != before


def test_a_digest_sees_the_code_and_nothing_else(package, monkeypatch):
    def both():
        return digests.source_digest("stages"), digests.source_digest()

    monkeypatch.setattr(digests, "_PACKAGE", package)
    before = both()
    (package / "stages" / ".#probe.py").symlink_to("someone@somewhere.123")
    (package / "stages" / "probe copy.py").write_text("# kept by an editor")
    for path in package.rglob("[a-z_]*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    listed = type(package).rglob
    monkeypatch.setattr(type(package), "rglob", lambda *given: [*listed(*given)][::-1])
    assert both() == before
    (package / "probe.py").write_text("OFFSET = 1")
    assert both()[0] == before[0] and both()[1] != before[1]
    (package / "stages" / "probe.py").rename(package / "stages" / "probe2.py")
    assert both()[0] != before[0]


@pytest.mark.parametrize("declare", [compiling.helper, compiling.inlined, compiling.kernel(0.0)])
def test_compiled_code_must_be_where_the_cache_watches(declare):
    with pytest.raises(TypeError, match="stages, solver, planning, strategies"):
        declare(lambda x: x)


def test_it_runs_where_no_cache_folder_can_be_made(probe, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / f"hemsim-{os.getuid()}").touch()
    blocked = str(tmp_path / "file" / "below")
    places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), blocked)
    assert probe(TMPDIR=str(tmp_path), **places) == (20.5, True)
    assert not list(tmp_path.rglob("*.nb?"))


def test_numba_turned_off_gets_one_message_and_no_rows(here):
    command = [sys.executable, "-m", "hemsim", "sweep", PAPER, "--vary", "name=a,b"]
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and not list(here.iterdir())
    assert done.stderr == "Error: hemsim runs only as compiled code; unset NUMBA_DISABLE_JIT\n"
