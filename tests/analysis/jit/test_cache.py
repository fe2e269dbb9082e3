"""Compiled code is made once, is never stale or damaged, and is kept only where it is safe."""

import logging
import os
import resource
import runpy
import shutil
import subprocess
import sys
import time

import pytest
from numba.core import event

from analysis._jit import cache as code_cache

MODULE = "analysis.caller"
CALLER = """\
from analysis._jit.decorators import compiled
from analysis.callee import constant


@compiled
def answer(x):
    return x + constant()
"""
CALLEE = """\
from analysis._jit.decorators import compiled_helper


@compiled_helper
def constant():
    return {}
"""
SCRIPT = """\
import logging
logging.basicConfig(level=logging.INFO)
from numba.core import event
from analysis.caller import answer
with event.install_recorder("numba:run_pass") as passes:
    print(answer(0), bool(passes.buffer))
"""
TINY = "from analysis._jit.decorators import compiled\n@compiled\ndef answer(x): return x + {}\n"


@pytest.mark.slow
def test_an_edit_in_another_file_is_compiled_once_and_is_announced(tmp_path):
    package = tmp_path / "analysis"
    shutil.copytree(code_cache.ROOT / "analysis" / "_jit", package / "_jit")
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(count):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-B", "-c", SCRIPT]
        started = [
            subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) for _ in range(count)
        ]
        return sorted(process.communicate() for process in started)

    (package / "callee.py").write_text(CALLEE.format(1))
    waited, compiled = run(2)
    assert (waited[0], compiled[0]) == ("1 False\n", "1 True\n")
    assert "Compiling" in compiled[1]
    assert run(1) == [("1 False\n", "")]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert run(1)[0][0] == "2 True\n"
    assert not list(package.rglob("*.nb?"))
    assert len(list((tmp_path / "cache" / "sdr-testbed").iterdir())) == 1  # The old one is gone.


class Installation:
    """An Installation has one tiny compiled module, and one place for its cache."""

    def __init__(self, root):
        self.base = root / "home" / "cache" / "sdr-testbed"
        self._source = root / "analysis" / "caller.py"
        self._source.parent.mkdir()
        self.edit(1)

    def edit(self, constant):
        self._source.write_text(TINY.format(constant))
        self._constant = constant

    def compiles(self):
        """Import and call the function afresh, and return whether it had to be compiled."""
        code_cache.folder.cache_clear()
        code_cache.announce.cache_clear()
        answer = runpy.run_path(str(self._source), run_name=MODULE)["answer"]
        with event.install_recorder("numba:run_pass") as passes:
            assert answer(0) == self._constant
        return bool(passes.buffer)

    @property
    def file(self):
        (found,) = self.base.glob("*/*.nbc")
        return found


@pytest.fixture
def installation(tmp_path, monkeypatch):
    made = Installation(tmp_path)
    monkeypatch.setattr(code_cache, "ROOT", tmp_path)
    monkeypatch.setattr(code_cache, "_places", lambda: [made.base])
    assert made.compiles()
    assert not made.compiles()
    yield made
    code_cache.folder.cache_clear()


def flipped(content, index):
    return content[:index] + bytes([content[index] ^ 1]) + content[index + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "a flipped bit": lambda content: flipped(content, len(content) // 3),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(installation, kind):
    installation.file.write_bytes(DAMAGE[kind](installation.file.read_bytes()))
    assert installation.compiles()
    assert not installation.compiles()


def test_a_flipped_bit_is_noticed_in_every_byte(installation):
    code_cache.write(MODULE, "small", b"content")
    path = code_cache.folder(MODULE) / "small.nbc"
    whole = path.read_bytes()
    assert code_cache.read(MODULE, "small") == b"content"
    for index in range(len(whole)):
        path.write_bytes(flipped(whole, index))
        assert code_cache.read(MODULE, "small") is None


def test_a_full_disk_costs_only_time_and_leaves_nothing_behind(installation):
    place, limits = installation.file.parent, resource.getrlimit(resource.RLIMIT_FSIZE)
    installation.file.unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        compiled = installation.compiles()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert compiled
    assert {path.name for path in place.iterdir()} == {"lock", "in-use"}


def test_files_that_can_be_neither_read_nor_written_cost_only_time(installation):
    for path in list(installation.file.parent.iterdir()):
        path.unlink()
        path.mkdir()
    assert installation.compiles()


@pytest.mark.parametrize(
    ("levels_up", "mode", "is_safe"),
    [
        (0, 0o666, False),
        (1, 0o770, False),
        (2, 0o1777, False),
        (3, 0o775, False),
        (4, 0o757, False),
        (3, 0o1777, True),
    ],
)
def test_nothing_is_loaded_from_where_others_can_write(installation, levels_up, mode, is_safe):
    [installation.file, *installation.file.parents][levels_up].chmod(mode)
    assert installation.compiles() != is_safe


def test_another_users_folder_is_not_used_and_the_notice_says_what_to_do(
    installation, monkeypatch, caplog
):
    monkeypatch.setattr(code_cache, "_user", lambda: os.getuid() + 1)
    monkeypatch.setattr(logging.getLogger("testbed"), "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, "testbed"):
        assert installation.compiles()
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_only_folders_that_nobody_needs_are_pruned(installation):
    running, other = installation.file.parent, "0" * 12
    superseded = running.with_name(f"{running.name.rpartition('-')[0]}-{other}")
    recent, abandoned = (running.with_name(f"{MODULE}-{other}-{n:012}") for n in (1, 2))
    not_ours, long_ago = running.with_name("notes"), time.time() - 2 * code_cache.ABANDONED_AFTER_S
    for place in (superseded, recent, abandoned, not_ours):
        place.mkdir()
    for place in (running, abandoned, not_ours):
        os.utime(place, (long_ago, long_ago))
    installation.edit(2)
    assert installation.compiles()
    assert set(installation.base.iterdir()) == {
        code_cache.folder(MODULE),
        running,
        recent,
        not_ours,
    }
