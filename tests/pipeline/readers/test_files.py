"""Finding files."""

import os

import pytest

from trufas.pipeline.errors import InputError
from trufas.pipeline.readers.files import find_files
from trufas.pipeline.readers.formats import read_file


def test_folders_are_walked_in_order_without_hidden_or_unfinished_files(tmp_path):
    wanted = ["a.csv", "week01/S1.csv", "week01/S2.csv", "week02/deep/S1.csv"]
    for name in (*wanted[::-1], ".git/x.csv", "week01/.S1.csv", "week01/S3.csv.part", "~$a.csv", "a.csv~"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "week02" / "loop").symlink_to(tmp_path)
    assert find_files([tmp_path, tmp_path / "a.csv"]) == [tmp_path / name for name in wanted]


def test_a_path_that_is_named_is_kept_whatever_it_is(tmp_path):
    assert find_files([tmp_path / ".absent.tmp"]) == [tmp_path / ".absent.tmp"]


def test_a_pipe_is_never_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    assert find_files([tmp_path]) == []
    with pytest.raises(InputError, match="pipe"):
        read_file(tmp_path / "pipe.csv")
