"""A runner starts no more workers than the system allows."""

import sys

from testbed.runners import batches


def test_windows_gets_no_more_workers_than_python_allows_there(monkeypatch):
    asked = []
    monkeypatch.setattr(batches, "core_count", lambda: 128)
    monkeypatch.setattr(batches, "sys", type(sys)("sys"))
    batches.sys.platform = "win32"
    pool = type("Pool", (), {"submit": print, "shutdown": lambda *_, **__: None})
    monkeypatch.setattr(batches, "ProcessPoolExecutor", lambda n, *_: asked.append(n) or pool())
    with batches.Runner(128) as runner:
        runner.start_workers()
    assert asked == [61]


def test_more_than_two_workers_a_core_are_cut_down_with_a_warning(monkeypatch, caplog):
    asked = []
    monkeypatch.setattr(batches, "core_count", lambda: 3)
    pool = type("Pool", (), {"submit": print, "shutdown": lambda *_, **__: None})
    monkeypatch.setattr(batches, "ProcessPoolExecutor", lambda n, *_: asked.append(n) or pool())
    for workers in (6, 100_000):
        with batches.Runner(workers) as runner:
            runner.start_workers()
    assert asked == [6, 6]
    assert ["Using 6" in message for message in caplog.messages] == [True]
