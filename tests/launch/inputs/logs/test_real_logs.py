import os
from pathlib import Path

import numpy as np
import pytest

from launch.inputs.logs import read_log
from netem import InputError

DATA = Path(os.environ.get("KALMESH_DATA", ""))
pytestmark = pytest.mark.skipif(
    not os.environ.get("KALMESH_DATA"), reason="KALMESH_DATA does not name the public data's folder"
)


def test_molene_has_a_month_of_hours_from_51_stations():
    log = read_log(DATA / "molene/molene_long.csv", time="date", sensor="numer_sta", value="t")
    assert log.values.shape == (744, 51)
    assert log.values[:3, log.sensors.index("22016001")].tolist() == [280.15, 280.15, 280.95]


def test_the_intel_lab_keeps_its_columns_despite_empty_fields():
    log = read_log(next(DATA.glob("intel-lab/data_*.txt.gz")), time="3", sensor="4", value="7")
    assert len(log.values) == 14_400
    assert np.isfinite(log.values).sum() == 476_519 - 15_256
    assert log.values[1, 0] == 46.92


def test_telosb_motes_of_different_lengths_share_a_grid():
    path = DATA / "telosb/singlehop.csv"
    log = read_log(path, time="reading", sensor="mote_id", value="temperature")
    assert log.sensors == ("1", "2", "3", "4")
    assert log.values.shape == (5041, 4)
    assert (log.values[0, 0], log.values[-1, 3]) == (27.97, 23.05)


def test_the_intel_log_is_not_taken_for_a_wide_table(real_data):
    with pytest.raises(InputError, match="Give --sensor 4"):
        read_log(next((real_data / "intel-lab").glob("*.gz")))
