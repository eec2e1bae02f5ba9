"""Numba's cache saves time, and no state of it may stop a run."""

import errno
import runpy

import numba
import pytest
from numba.core.caching import IndexDataCacheFile


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Return the result of a newly loaded kernel, and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call(factor=2):
        source = tmp_path / "kernel.py"
        text = "from coeffit.runtime.compiled import compiled\n"
        text += f"@compiled\ndef times(x):\n    return {factor} * x\n"
        if not source.exists() or source.read_text() != text:
            source.write_text(text)
        times = runpy.run_path(str(source), run_name="__main__")["times"]
        return times(7), bool(times.stats.cache_hits)

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_an_empty_or_cut_file_is_replaced(fresh, tmp_path, suffix, kept):
    assert [fresh(), fresh()] == [(14, False), (14, True)]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert [fresh(), fresh()] == [(14, False), (14, True)]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_unreadable_file_is_passed_over(fresh, tmp_path, suffix):
    fresh()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()
    assert fresh() == (14, False)


def test_a_full_disk_never_brings_back_old_code(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    fresh(2)
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [fresh(30), fresh(30)] == [(210, False)] * 2
