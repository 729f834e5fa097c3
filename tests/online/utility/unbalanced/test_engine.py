import subprocess
import sys
from pathlib import Path

from online.utility.unbalanced.engine import new_engine
from online.utility.unbalanced.library import load_dss

AFTER_THE_ENVIRONMENT_HAS_MOVED = """
import os, threading
from online.utility.unbalanced.engine import new_engine
os.environ["BEFORE"] = "1"
engine = new_engine()
os.environ.update({f"AFTER_{i}": "1" for i in range(500)})
(thread := threading.Thread(target=engine, args=["New Circuit.one"])).start()
thread.join()
print(engine.ActiveCircuit.Name)
"""


def test_a_new_engine_leaves_the_working_folder_alone(tmp_path, monkeypatch):
    load_dss().DSS.AllowChangeDir = True
    monkeypatch.chdir(tmp_path)
    new_engine()
    assert Path.cwd() == tmp_path


def test_a_new_thread_may_use_an_engine_after_environment_variables_are_set():
    done = subprocess.run([sys.executable, "-c", AFTER_THE_ENVIRONMENT_HAS_MOVED], capture_output=True, check=True)
    assert done.stdout.strip() == b"one"
