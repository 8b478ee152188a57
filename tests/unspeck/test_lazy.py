import pytest
from drawn_film import cleaned, dirty, reel
from numpy.testing import assert_array_equal

import unspeck

da = pytest.importorskip("dask.array")

FRAMES = dirty(reel(28, (0, 2), (48, 64)))


def watched(array, chunks):
    """A Dask array, and a list that grows as its chunks are computed."""
    read = []
    lazy = da.from_array(array, chunks).map_blocks(lambda b: read.append(1) or b, meta=array[:0])
    return lazy, read


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_picture_stays_lazy(dtype):
    picture = unspeck.damage(FRAMES[0], "random", 0.1).picture.astype(dtype)
    lazy, read = watched(picture, 20)
    result = unspeck.restore(lazy, mask=lazy == 77)
    assert not read and result.picture.chunks == lazy.chunks
    for found, wanted in zip(da.compute(*result), unspeck.restore(picture, mask=picture == 77)):
        assert_array_equal(found, wanted, strict=True)


@pytest.mark.parametrize("filter", ["auto", "impulse+film", "sensor"])
def test_a_stack_stays_lazy(filter, monkeypatch):
    monkeypatch.setenv("UNSPECK_COMPILE", "always")
    lazy, read = watched(FRAMES, (9, 30, 64))
    result = unspeck.clean_frames(lazy, filter)
    assert not read
    assert_array_equal(result.compute(scheduler="sync"), cleaned(FRAMES, filter), strict=True)


def test_one_frame_needs_only_the_chunks_near_it():
    lazy, read = watched(FRAMES, (2, 48, 64))
    unspeck.clean_frames(lazy, "film")[20].compute()
    assert len(read) == 2 + 7  # those that the plan is made from, and those that bear on it


def test_a_mistake_is_refused_before_anything_is_computed():
    lazy, read = watched(FRAMES, 9)
    with pytest.raises(unspeck.InputError, match="no filter"):
        unspeck.clean(lazy[0], "mediam")
    with pytest.raises(unspeck.InputError, match="shape"):
        unspeck.clean_frames(lazy[0])
    assert not read
