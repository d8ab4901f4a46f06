import csv
import os

import pytest

from clipbench._files import make_writable_folder, write_csv, write_text


def test_a_spreadsheet_runs_no_text_as_a_formula_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", ["=name", "x"], [["@SUM(A1)", -1.5], ['a,"b"\nc', " +1"]])
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=name", "x"], ["'@SUM(A1)", "-1.5"], ['a,"b"\nc', "' +1"]]


def test_a_write_that_is_cut_short_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fill_the_disk(_):
        raise OSError(28, "No space left on device")

    write_text(tmp_path / "a.txt", "old")
    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(OSError, match=r"No space.*a\.txt"):
        write_text(tmp_path / "a.txt", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("folder", ["file", "file/inner"])
def test_a_folder_that_cannot_be_made_is_named(tmp_path, folder):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match=f"cannot write in the folder .*{folder}"):
        make_writable_folder(tmp_path / folder)
