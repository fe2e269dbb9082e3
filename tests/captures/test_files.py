"""A new file never replaces another."""

import os

import pytest

from captures import CaptureError
from captures.files import new_file


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path, monkeypatch, hard_links):
    def unsupported(*_):
        raise PermissionError

    def race():
        with new_file(tmp_path / "a") as draft:
            draft.write_text("ours")
            (tmp_path / "a").write_text("theirs")

    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises(CaptureError, match="already exists"):
        race()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]
