"""The cache of rewritten models."""

import pytest

from markerless.networks.rewrite_cache import rewritten


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MARKERLESS_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_each_rewriting_of_each_model_is_done_once(cache):
    assert rewritten(b"model", "a", lambda: b"first") == b"first"
    assert rewritten(b"model", "a", lambda: b"second") == b"first"
    assert rewritten(b"model", "b", lambda: b"third") == b"third"
    assert rewritten(b"other", "a", lambda: b"fourth") == b"fourth"
    assert len(list(cache.rglob("*-*"))) == 3


@pytest.mark.parametrize("damage", [lambda kept: b"", lambda kept: kept[:-1], lambda kept: kept[:-1] + b"?"])
def test_a_damaged_file_is_made_again(cache, damage):
    rewritten(b"model", "a", lambda: b"first")
    (file,) = (cache / "rewritten").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert rewritten(b"model", "a", lambda: b"second") == b"second"
    assert rewritten(b"model", "a", lambda: b"third") == b"second"


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("a file in the folder's place")
    assert rewritten(b"model", "a", lambda: b"first") == b"first"
