import os

import pytest

from identification import Refusal
from identification.files import check_destinations, write_whole


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    target = tmp_path / "report.html"
    target.write_text("old")

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(Refusal, match="No space left"):
        write_whole(target, "new")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_recognised_under_another_name(tmp_path, link):
    log = tmp_path / "log.csv"
    log.write_text("data")
    link(log, tmp_path / "alias.html")
    with pytest.raises(Refusal, match="an input"):
        check_destinations([tmp_path / "alias.html"], [log])


def test_two_outputs_may_not_share_a_name(tmp_path):
    with pytest.raises(Refusal, match="two outputs"):
        check_destinations([tmp_path / "out", tmp_path / "." / "out"])


def test_a_missing_folder_and_a_folder_are_refused(tmp_path):
    with pytest.raises(Refusal, match="does not exist"):
        write_whole(tmp_path / "nowhere" / "out", "text")
    with pytest.raises(Refusal, match="is a folder"):
        write_whole(tmp_path, "text")
