import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

from launch.process_settings import ONE_BLAS_THREAD

os.environ.update(ONE_BLAS_THREAD)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_state_folder(tmp_path_factory):
    """Keep the code that tests run out of the user's list of trusted code."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def real_data():
    if "KALMESH_DATA" not in os.environ:
        pytest.skip("KALMESH_DATA does not name the folder of public data sets")
    return Path(os.environ["KALMESH_DATA"])


@pytest.fixture
def cart():
    """A small scenario, for a test to change as it likes."""
    return {
        "steps": 20,
        "plant": {"A": [[1, 0.1], [0, 1]], "Q": 0.01, "x0": [0, 1], "P0": 1},
        "sensors": [
            {"id": "a", "C": [[1, 0]], "R": 0.5},
            {"id": "b", "C": [[0, 1]], "R": 0.2},
            {"id": "c", "C": [[1, 0], [1, 1]], "R": [[1, 0.3], [0.3, 2]]},
        ],
        "network": {"topology": "ring"},
        "estimators": {"nodes": ["consensus-hybrid"], "base": ["kalman"]},
    }


@pytest.fixture
def run():
    """`launch.run`, inline unless told otherwise. Its warnings are left in the summary."""
    import launch

    def quietly(scenario, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return launch.run(scenario, **{"clock": "inline", **options})

    return quietly


@pytest.fixture
def cli():
    """The command line, within this process."""
    from typer.testing import CliRunner

    from launch.ui.cli import app

    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
