from pathlib import Path

from dss import DSS

from online.utility.unbalanced.engine import new_engine


def test_a_new_engine_leaves_the_working_folder_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DSS.AllowChangeDir = True
    new_engine()
    assert Path.cwd() == tmp_path
