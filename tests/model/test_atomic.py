import errno
import os
import stat

import pytest

from unspeck import InputError
from unspeck.base.files import replacing, write_text


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    return path


def test_the_old_file_stays_until_the_new_one_is_whole(old):
    old.chmod(0o640)
    with replacing(old) as scratch:
        scratch.write_text("new")
        assert old.read_text() == "old"
    assert (old.read_text(), stat.S_IMODE(old.stat().st_mode)) == ("new", 0o640)
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("name", ["out.txt", "new.txt"])
def test_a_failure_leaves_things_as_they_were(old, name, failure):
    with pytest.raises(failure), replacing(old.with_name(name)) as scratch:
        scratch.write_text("half")
        raise failure
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_full_disk_is_reported_under_the_users_name(old):
    with pytest.raises(OSError, match="No space") as caught, replacing(old):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert caught.value.filename == str(old)


def test_a_link_is_followed(old):
    link = old.with_name("link.txt")
    link.symlink_to(old)
    write_text(link, "new")
    assert link.is_symlink() and old.read_text() == "new"


def test_a_pipe_is_written_to(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(pipe, "through")
        assert pipe.is_fifo() and reader.read() == "through"


def test_the_longest_name_works(tmp_path):
    path = tmp_path / ("n" * 251 + ".txt")
    write_text(path, "µ")
    assert path.read_bytes() == "µ".encode()


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("a/b", "there is no folder")])
def test_unusable_paths_are_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        write_text(tmp_path / name, "")
