"""Made-up files that stand in for the user's own wherever the manual names one.

To use a new file name on a page, add it to INPUTS with a function that writes it to a path.
"""

import gzip
import subprocess
import sys
from itertools import permutations

import numpy as np
import pandas as pd


def wide_log():
    rng = np.random.default_rng(0)
    values = 20 + (rng.normal(size=(120, 1)) + 0.3 * rng.normal(size=(120, 4))).cumsum(axis=0)
    dates = pd.date_range("2026-01-05", periods=120, freq="10min", name="date")
    return pd.DataFrame(values.round(2), index=dates, columns=["s1", "s2", "s3", "s4"])


def long_log(sensor_column):
    return wide_log().reset_index().melt("date", var_name=sensor_column, value_name="temp")


def write_lab_log(path):
    """No header. The columns are the date, the time of day, a counter, the sensor and the value."""
    rows = enumerate(long_log("id").sort_values("date").itertuples())
    lines = [f"{row.date} {count} {row.id} {row.temp}" for count, row in rows]
    write_lines(path, lines)


def write_ping_log(path):
    rng = np.random.default_rng(0)
    lines = ["PING gateway (192.0.2.1) 56(84) bytes of data."]
    lines += [
        f"64 bytes from 192.0.2.1: icmp_seq={number} ttl=64 time={rng.uniform(10, 30):.1f} ms"
        for number in range(1, 401)
        if rng.random() > 0.1
    ]
    write_lines(path, lines)


def write_k7_trace(path):
    lines = ['{"location": "made up"}', "datetime,src,dst,channel,mean_rssi,pdr,tx_count"]
    lines += [
        f"2026-01-05 10:00:00,{sender},{receiver},{channel},-70,0.9,100"
        for sender, receiver in permutations(range(3), 2)
        for channel in (11, 26)
    ]
    write_lines(path, lines)


def write_scenario(path):
    subprocess.run([sys.executable, "-m", "launch", "init", path], check=True, capture_output=True)


def write_lines(path, lines):
    data = "".join(f"{line}\n" for line in lines).encode()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)


def write_graphml(path):
    nodes = [f'<node id="{name}"/>' for name in "abc"]
    edges = [f'<edge source="{a}" target="{b}"/>' for a, b in ("ab", "bc")]
    opening = ["<graphml>", '<graph edgedefault="undirected">']
    write_lines(path, [*opening, *nodes, *edges, "</graph>", "</graphml>"])


INPUTS = {
    "grenoble.k7.gz": write_k7_trace,
    "lab.txt.gz": write_lab_log,
    "links.csv": lambda path: write_lines(path, ["from,to,pdr", "a,b,0.9", "b,c,0.8", "c,a,0.7"]),
    "log.csv": lambda path: long_log("id").to_csv(path, index=False),
    "long.csv": lambda path: long_log("station").to_csv(path, index=False),
    "network.graphml": write_graphml,
    "ping.log": write_ping_log,
    "positions.txt": lambda path: write_lines(path, ["a 0 0", "b 5 0", "c 5 5", "d 0 5"]),
    "scenario.toml": write_scenario,
    "wide.csv": lambda path: wide_log().to_csv(path),
    "wide.xlsx": lambda path: wide_log().to_excel(path),
}
