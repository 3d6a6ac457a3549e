"""What saving does to whatever is already at the path."""

import os
import stat

import pytest

import bayesbetalink as bbl
from bayesbetalink.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def existing(path, mode):
    path.write_text("old")
    path.chmod(mode)
    return path


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.usefixtures("umask")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o755])
def test_the_mode_is_kept_and_the_draft_never_has_more(fit, path, mode, monkeypatch):
    real, drafts = os.open, []

    def spy(*arguments):
        descriptor = real(*arguments)
        drafts.append(stat.S_IMODE(os.fstat(descriptor).st_mode))
        return descriptor

    existing(path, mode)
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", spy)
        fit.save(path)
    assert (drafts, mode_of(path), bbl.load(path).llf) == ([0o600], mode, fit.llf)


@pytest.mark.usefixtures("umask")
def test_a_new_file_follows_the_umask(fit, path):
    fit.save(path)
    assert mode_of(path) == 0o644


def test_the_owner_is_kept_or_the_group_gets_nothing(fit, path, monkeypatch):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(existing(path, 0o660), 1234, 5678)
    fit.save(path)
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (1234, 5678, 0o660)
    monkeypatch.setattr(os, "chown", lambda *_: None)
    fit.save(path)
    assert mode_of(path) == 0o600


@pytest.mark.parametrize("mode", [0o444, 0o400])
def test_a_read_only_file_is_refused(fit, path, mode):
    link = path.with_name("link")
    link.symlink_to(existing(path, mode))
    for target in (path, link):
        with pytest.raises(bbl.StorageError, match="read-only"):
            fit.save(target)
    assert (path.read_text(), mode_of(path)) == ("old", mode)


def test_a_symbolic_link_is_followed(fit, path):
    link = path.with_name("link")
    link.symlink_to(path.name)
    fit.save(link)  # to a file that is not there yet
    existing(path, 0o600)
    fit.save(link)
    assert (link.is_symlink(), mode_of(path), bbl.load(path).llf) == (True, 0o600, fit.llf)


def test_what_is_no_file_is_left_alone(fit, tmp_path):
    (tmp_path / "folder").mkdir()
    (tmp_path / "loop").symlink_to("loop")
    os.mkfifo(tmp_path / "pipe")
    before = {each.name: each.lstat().st_mode for each in tmp_path.iterdir()}
    for name in ("folder", "loop", "pipe", "absent/a", "pipe/a", "a\0", "a" * 300):
        with pytest.raises(bbl.StorageError, match="Cannot write"):
            fit.save(tmp_path / name)
        with pytest.raises(bbl.StorageError, match="Cannot read"):
            bbl.load(tmp_path / name)
    assert {each.name: each.lstat().st_mode for each in tmp_path.iterdir()} == before


def test_the_command_line_treats_its_files_alike(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)
    command = ["gasoline", "yield ~ 1", "--out", str(tmp_path), "--overwrite"]
    private = [existing(tmp_path / name, 0o600) for name in ("fit.bbl", "fit_rows.csv")]
    locked = existing(tmp_path / "fit_diagnostics.pdf", 0o444)
    assert main(command) == 2
    assert "fit_diagnostics.pdf': it is read-only" in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"] * 3
    locked.unlink()
    assert main(command) == 0
    assert [(mode_of(each), each.read_bytes() != b"old") for each in private] == [(0o600, True)] * 2
