"""A lock that nobody holds stops nobody, and a holder that has lost its lock writes nothing more."""

import pytest

from cakes_bench.common import locks
from cakes_bench.common.errors import InputError
from cakes_bench.runner import group

QUICK = {"algorithms": ["faiss-flat"], "modes": "batch"}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(locks, "_SIGNING_SECONDS", 0.01)


@pytest.mark.parametrize("content", [b"", b"\0" * 40])
def test_a_lock_that_names_no_holder_is_taken_over(lab, in_process, content):
    lab.out.mkdir()
    (lab.out / ".lock").write_bytes(content)
    assert lab.run(**QUICK).exit_code == 0
    assert (lab.table().height, (lab.out / ".lock").exists()) == (1, False)


def test_a_holder_that_is_still_writing_its_name_keeps_the_lock(tmp_path, monkeypatch):
    with locks.holding(tmp_path / "model", pytest.fail, print):
        name = (tmp_path / "model").read_bytes()
    (path := tmp_path / "lock").touch()
    monkeypatch.setattr(locks.time, "sleep", lambda _: path.write_bytes(name))
    assert locks.try_lock(path) is None


def test_a_holder_in_the_same_container_is_not_taken_for_another_host(tmp_path, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "a name that filelock must escape")

    def refuse():
        raise InputError("busy")

    with (
        locks.holding(tmp_path / "lock", pytest.fail, print),
        pytest.raises(InputError, match="busy"),
        locks.holding(tmp_path / "lock", refuse, pytest.fail),
    ):
        pass


def test_a_lost_lock_is_an_error_and_the_new_holder_keeps_it(tmp_path):
    with pytest.raises(InputError, match="lost the lock"), locks.holding(path := tmp_path / "lock", print, print):
        path.unlink()
        thief = locks.try_lock(path)
    assert thief.owner.token == thief.token
    thief.release()


def test_a_run_that_has_lost_its_lock_writes_nothing(lab, in_process, monkeypatch):
    lab.run(**QUICK)
    files, finish, thieves = lambda: [path.read_bytes() for path in lab.out.rglob("[!.]*.*")], group._Group.finish, []

    def take_the_lock(self):
        (lab.out / ".lock").unlink()
        thieves.append((locks.try_lock(lab.out / ".lock"), files()))
        finish(self)

    monkeypatch.setattr(group._Group, "finish", take_the_lock)
    result = lab.run("--force")
    ((thief, before),) = thieves
    thief.release()
    assert (result.exit_code, "lost the lock" in result.stderr, files() == before) == (2, True, True)
