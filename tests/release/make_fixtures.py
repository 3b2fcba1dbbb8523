"""Makes stored/ from inputs/. It must be run with release 5bad2d4, and with no later code:

    git worktree add ../release 5bad2d4
    PYTHONPATH=../release python tests/release/make_fixtures.py [PART ...]

The tests in this folder show that what users wrote and stored with that release goes on working.
They use only the public interface. If one fails, mend the code: never the test, or stored/.
Later releases may add keys, flags, columns and tables, reword messages and change round-off.
"""

import enum
import gzip
import importlib
import inspect
import io
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path
from unittest import mock

import msgpack
import zmq

HERE = Path(__file__).resolve().parent
STORED = HERE / "stored"
PACKAGES = ["basestation", "estimation", "launch", "netem", "nodes"]
TABLES = ["estimates", "packets", "readings", "truth", "faults", "gated"]
COMMANDS = "ring line star tree grid complete geometric mesh run data watch fault node sweep report"
COMMANDS += " design fit-link paper init list export check"


def repeated(flag, values):
    return "".join(f" {flag} {shlex.quote(value)}" for value in values)


FAULTS = repeated(
    "--fault",
    [
        *["2: start c", "3: kill b", "5: restart b", "6: pause a", "8: resume a", "9: kill netem"],
        *["11: restart netem", "12: cut a b", "13: partition c", "14: heal", "15: kill base"],
        *["16: restart base", "17: link a b loss 60%", "17: stick a", "17: drift b 0.1"],
        *["19: mend a", "19: spike c 2"],
    ],
)
# Under faults and loss, only estimators whose results there are known to be right are pinned.
EVERY_ESTIMATOR = "ring --nodes 4 --rounds 3 --link none --uplink none --downlink none"
EVERY_ESTIMATOR += repeated(
    "--algorithm",
    [
        *["local", "neighbourhood", "flooding", "consensus-information", "consensus-hybrid"],
        *["consensus-measurements", "dynamic-consensus", "consensus-ratio", "consensus-estimates"],
        *["consensus-vector", "kalman-consensus", "column-gain", "own-gain", "reduced-order"],
        *["reduced-order-dici", "two-stage"],
    ],
)
EVERY_ESTIMATOR += repeated(
    "--base",
    [
        *["kalman", "kalman-resend", "fusion-information", "fusion-partial-sums"],
        *["fusion-estimates", "fusion-estimates-fixed"],
    ],
)
LOG = "--time time --sensor room --value celsius --missing -999 --date-order dmy"
RECORDS = {
    "inline": "run linear.toml",
    "lockstep": f"run cart.toml --clock lockstep --steps 22 --proxies 2 {FAULTS}",
    "realtime": "run cart.toml --clock realtime",
    "own-class": "run cart.toml --clock inline --algorithm own.py:Blend:share=0.8"
    " --base own.py:Latest",
    "log": f"data rooms.csv {LOG} --gate 6 --clock inline",
    "every-estimator": f"{EVERY_ESTIMATOR} --steps 3 --clock inline",
    "flooding-restart": "run cart.toml --clock inline --algorithm flooding"
    " --fault '3: kill b' --fault '6: restart b'",
}
LINKS = [
    "loss 30%",
    "loss gemodel 20% 40% 80% 5%",
    "loss state 20% 30% 20% 40% 10%",
    "delay 60ms 50ms",
    "delay 1steps",
    "delay 60ms 20ms distribution normal",
    "delay 60ms 20ms distribution pareto",
    "delay 60ms 20ms distribution paretonormal",
    "duplicate 30% delay 30ms 20ms",
    "corrupt 30%",
    "delay 80ms reorder 40% gap 2",
    "rate 4kbit 10 16 2 limit 3",
    "delay 200ms 100ms limit 2",
    "chain chain.csv",
    "trace trace.csv",
    "trace trace.csv rtt full",
    "loss gemodel 20% 40% group room",
    "loss 30% seed 9",
    "tc qdisc add dev eth0 root netem loss 10% duplicate 20% corrupt 10% delay 30ms 9ms",
]
RUNS = {
    **{
        name: f"run {name}.toml"
        for name in ("linear", "random", "nonlinear", "system", "logged", "workbook", "single")
    },
    **{spec: f"run cart.toml --base none --link {shlex.quote(spec)}" for spec in LINKS},
    "faults": f"run cart.toml --steps 22 {FAULTS}",
    "table of inputs": "run linear.toml"
    """ --set 'plant.u={kind="table", values=[0, 1, 4], repeat=true}'""",
    "diverging": "run cart.toml --base own.py:Diverging",
    "margins": "run single.toml --base kalman --steps 100 --seed 0",
    **{
        shape: f"{shape} --nodes 5 --plant tracking --steps 3 --base kalman"
        for shape in ("ring", "line", "star", "tree", "complete", "geometric")
    },
    "grid": "grid --nodes 4 --plant plate --steps 3 --base kalman",
    "mesh": "mesh edges.csv --directed --plant heat --steps 6 --base kalman",
    "mesh of positions": "mesh positions.txt --range 4 --steps 6 --base kalman",
    "mesh of k7": "mesh radio.k7 --channel 12 --steps 6 --base kalman",
}
SWEEPS = {
    "file": "sweep cart.toml --steps 6 --vary uplink.loss=10%,40% --vary rounds=1,2 --runs 2",
    "ready": "sweep line --plant tracking --steps 6 --base kalman --vary nodes=2,3 --runs 2",
}
ANSWERS = {
    "design": "design single.toml --base kalman --base constant-gain --accuracy 0.1"
    " --out gains.npz --overwrite",
    "design of a network": "design ring --nodes 3 --plant tracking --base none",
    "fit-link": "fit-link trace.csv --period 0.1 --rtt full --out fitted.csv --overwrite",
    "sweep": "sweep cart.toml --steps 4 --vary rounds=1,2 --runs 2 --workers 1 --overwrite",
}
DEVICES = {
    "every-estimator": f"{EVERY_ESTIMATOR} --steps 3",
    "faults": "ring --nodes 3 --plant tracking --rounds 1 --base kalman --steps 10"
    + repeated("--fault", ["2: pause 0", "4: resume 0", "6: kill 0", "8: restart 0"]),
}


def launch(words):
    """Run a command in this process, and return what it printed."""
    from launch.__main__ import main

    printed = io.StringIO()
    with mock.patch.object(sys, "argv", ["launch", *shlex.split(words)]), redirect_stdout(printed):
        try:
            main()
        except SystemExit as ending:
            if ending.code:
                raise
    return printed.getvalue()


def store(name, data):
    (STORED / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))


def store_json(name, value):
    store(f"{name}.json", json.dumps(value, default=lambda array: array.tolist()).encode())


def make_records():
    index = {}
    for name, words in RECORDS.items():
        summary = json.loads(launch(f"{words} --out {name}.db --json"))
        exports = {table: launch(f"export {name}.db {table}") for table in TABLES}
        index[name] = {"command": words, "summary": summary, "exports": exports}
        store(f"{name}.db", Path(f"{name}.db").read_bytes())
    store_json("records", index)


def make_runs():
    import launch as package

    index = {}
    for name, words in RUNS.items():
        summary = json.loads(launch(f"{words} --clock inline --out run.db --overwrite --json"))
        run = package.open_run("run.db")
        tables = {
            table: {column: rows[column] for column in rows.dtype.names}
            for table, rows in [("truth", run.truth), ("readings", run.readings)]
        }
        packets = launch("export run.db packets")
        index[name] = {"command": words, "summary": summary, "packets": packets, **tables}
    store_json("runs", index)


def make_sweeps():
    index = {}
    for name, words in SWEEPS.items():
        launch(f"{words} --workers 1 --out {name}.csv")
        whole = Path(f"{name}.csv").read_bytes().decode()
        lines = whole.splitlines(keepends=True)
        # An interrupted sweep leaves the rows of the runs that it finished.
        half = "".join(lines[: 1 + len(lines) // 2])
        beside = Path(f"{name}.csv.json").read_text()
        index[name] = {"command": words, "whole": whole, "half": half, "beside": beside}
    store_json("sweeps", index)


def parameters(function):
    """Each one's name, kind and default. A default that is no plain value is given as "?"."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = [] if parameter.default is parameter.empty else [parameter.default]
        default = [d if isinstance(d, int | float | str | None) else "?" for d in default]
        found.append([name, parameter.kind.name, default])
    return found


def make_interface():
    program = runpy.run_path("program.py")
    names = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            entry = names[f"{package}.{name}"] = {}
            instance = program["objects"].get(f"{package}.{name}")
            if instance is not None or inspect.isfunction(value):
                entry["parameters"] = parameters(value)
            if isinstance(value, enum.EnumType):
                entry["members"] = list(value.__members__)
            if instance is not None:
                public = [each for each in dir(instance) if not each.startswith("_")]
                entry["attributes"] = public
                entry["methods"] = {
                    each: parameters(getattr(instance, each))
                    for each in public
                    if inspect.isfunction(inspect.getattr_static(value, each, None))
                    or isinstance(inspect.getattr_static(value, each, None), classmethod)
                }
    flags = {}
    for command in COMMANDS.split():
        lines = re.findall(r"^  (-[-\w]+(?:, -[-\w]+)*)( \S+)?", launch(f"{command} -h"), re.M)
        flags[command] = {flag: bool(value) for both, value in lines for flag in both.split(", ")}
    answers = {
        name: {"command": words, "json": json.loads(launch(f"{words} --json"))}
        for name, words in ANSWERS.items()
    }
    launch("init")
    interface = {"names": names, "results": program["results"], "flags": flags, "answers": answers}
    store_json("interface", interface | {"template": Path("scenario.toml").read_text()})


def overhear(action):
    """Each frame that this process's DEALER sockets send or receive: (connection, way, frame)."""
    frames, sockets, lock = [], [], threading.Lock()
    send, receive = zmq.Socket.send, zmq.Socket.recv

    def note(socket, way, frame):
        if socket.type == zmq.DEALER:
            with lock:
                if socket not in sockets:
                    sockets.append(socket)
                frames.append((sockets.index(socket), way, frame))

    def sending(socket, frame, *rest, **options):
        note(socket, "out", frame)
        return send(socket, frame, *rest, **options)

    def receiving(socket, *rest, **options):
        frame = receive(socket, *rest, **options)
        note(socket, "in", frame)
        return frame

    with mock.patch.multiple(zmq.Socket, send=sending, recv=receiving):
        action()
    return frames


def make_devices():
    """All that a device said and heard in a run. Its keys were good for that run alone."""
    index = {}
    for name, words in DEVICES.items():
        words += " --clock lockstep --outside 0 --bind 127.0.0.1 --out device.db --overwrite --json"
        command = [sys.executable, "-m", "launch", *shlex.split(words)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as launcher:
            key_file = Path("device.db.keys/0.json")
            while not (key_file.exists() and key_file.stat().st_size):
                assert launcher.poll() is None
                time.sleep(0.05)
            key_text = key_file.read_text()
            frames = overhear(lambda: launch("node --join device.db.keys/0.json"))
            summary = json.loads(launcher.communicate()[0])
        kept, seen = [], set()
        for connection, way, frame in frames:
            kind = msgpack.unpackb(frame)[1]
            # How often these come depends on the host's timing, so one of each is kept.
            repeats = kind in ("ping", "pong", "end") or (kind == "start" and connection > 0)
            if not (repeats and (connection, kind) in seen):
                kept.append([connection, way, frame.hex()])
            seen.add((connection, kind))
        index[name] = {"command": words, "key file": key_text, "frames": kept, "summary": summary}
    store_json("devices", index)


def make_netem():
    from netem import Emulator, Endpoint

    def talk():
        with (
            Emulator({("a", "b"): "none"}, token="token") as emulator,
            Endpoint(emulator.address, "token", "a") as a,
            Endpoint(emulator.address, "token", "b") as b,
        ):
            a.send(b"to one", to="b")
            b.receive(60)
            a.send(b"to all")
            b.receive(60)

    store_json("netem", [[number, way, frame.hex()] for number, way, frame in overhear(talk)])


PARTS = {
    "records": make_records,
    "runs": make_runs,
    "sweeps": make_sweeps,
    "interface": make_interface,
    "devices": make_devices,
    "netem": make_netem,
}

if __name__ == "__main__":
    STORED.mkdir(exist_ok=True)
    os.environ["PYTHONPATH"] = str(Path(os.environ["PYTHONPATH"]).resolve())
    for part in sys.argv[1:] or PARTS:
        # Every path is relative, so nothing that is stored names this machine's folders.
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            shutil.copytree(HERE / "inputs", folder, dirs_exist_ok=True)
            PARTS[part]()
