"""A runner starts no more workers than the system allows."""

import sys

from testbed.runners import batches


def test_windows_gets_no_more_workers_than_python_allows_there(monkeypatch):
    asked = []
    monkeypatch.setattr(batches, "sys", type(sys)("sys"))
    batches.sys.platform = "win32"
    pool = type("Pool", (), {"submit": print, "shutdown": lambda *_, **__: None})
    monkeypatch.setattr(batches, "ProcessPoolExecutor", lambda n, *_: asked.append(n) or pool())
    with batches.Runner(128) as runner:
        runner.start_workers()
    assert asked == [61]
