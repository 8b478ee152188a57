"""The cache of simulators."""

import os

import pytest

from unspeck.sim.cache import cached

DAMAGE = {
    "cut short": lambda folder: os.truncate(folder / "core.so", 3),
    "overwritten": lambda folder: (folder / "core.so").write_bytes(bytes(7)),
    "gone": lambda folder: (folder / "core.so").unlink(),
    "all gone": lambda folder: [path.unlink() for path in folder.iterdir()],
    "all empty": lambda folder: [os.truncate(path, 0) for path in folder.iterdir()],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_made_again_and_a_sound_one_is_not(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("UNSPECK_CACHE", str(tmp_path))
    made = []

    def entry():
        return cached("kind", "key", lambda at: made.append((at / "core.so").write_text("program")))

    assert entry() == entry() and len(made) == 1
    DAMAGE[damage](entry())
    assert (entry() / "core.so").read_text() == "program" and len(made) == 2
