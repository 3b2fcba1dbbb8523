"""`plant.system`: a state-space model from a .mat or .npz file, python-control or scipy.signal."""

from typing import Any

import numpy as np

from estimation.shapes import describe
from launch.inputs.matrices import dense, holds_variables, variables
from launch.system.files import ScenarioFiles
from netem.errors import InputError, listed, located

_WHAT = "Give a .mat or .npz file, or a state-space object of python-control or scipy.signal."


def is_system(value: object) -> bool:
    return hasattr(value, "dt") and (
        hasattr(value, "A") or hasattr(value, "num") or hasattr(value, "to_ss")
    )


def as_table(system: Any) -> dict[str, Any]:
    """An object's matrices, and its sampling time: 0 if it is continuous, None if unstated."""
    if not hasattr(system, "A"):
        system = system.to_ss()
    sampling = None if system.dt is True else float(system.dt or 0)
    matrices = {name: np.asarray(getattr(system, name), float) for name in "ABCD"}
    return matrices | {"dt": sampling, "discrete": bool(system.dt)}


def expand(tables: dict[str, Any], files: ScenarioFiles) -> None:
    """Replace `plant.system` by A and B, and give sensors that have no C their rows of C and D."""
    plant = tables.get("plant")
    if not isinstance(plant, dict) or "system" not in plant:
        return
    with located(files.place("plant.system")):
        system = plant.pop("system")
        if isinstance(system, str):
            system = _read(system, files)
        if not isinstance(system, dict) or "A" not in system:
            raise InputError(f"it has no matrix A. {_WHAT}")
        _reconcile_sampling(tables, system)
        for name in ("A", "B"):
            if np.size(system.get(name, ())):
                plant.setdefault(name, np.asarray(system[name]).tolist())
        if isinstance(plant.get("G"), str) and plant["G"] == "B":
            plant["G"] = plant.get("B")
        sensors = tables.get("sensors")
        if isinstance(sensors, list):
            # Without an input, D has no effect.
            D = system["D"] if "u" in plant and np.any(system.get("D", 0)) else None
            _share_rows(system.get("C"), D, [s for s in sensors if isinstance(s, dict)])


def _read(file: str, files: ScenarioFiles) -> dict[str, Any]:
    if not holds_variables(file):
        raise InputError(f'"{file}" holds no system. {_WHAT}')
    data = files.read("plant.system", file)
    with located(file):
        stored = variables(data)
        if not {"A", "a"} & stored.keys():
            raise InputError(
                f"it has no matrix A, only: {listed(stored)}. A MATLAB object cannot be read, so "
                "save the matrices from [A, B, C, D] = ssdata(sys)."
            )
        # Nothing else is taken: a variable called R or Q is often no noise covariance.
        system: dict[str, Any] = {}
        for name in "ABCD":
            key = name if name in stored else name.lower()
            if key in stored:
                system[name] = dense(key, stored[key])
        for key in {"Ts", "dt"} & stored.keys():
            sampling = dense(key, stored[key])
            if sampling.size == 1:
                system["dt"] = max(sampling.item(), 0) or None
                system["discrete"] = bool(sampling.item())
    return system


def _reconcile_sampling(tables: dict[str, Any], system: dict[str, Any]) -> None:
    plant = tables["plant"]
    if "discrete" not in system and "continuous" not in plant:
        raise InputError(
            "it does not say whether A is in continuous time. Add continuous = true or "
            "continuous = false under [plant]."
        )
    if "discrete" in system:
        plant.setdefault("continuous", not system["discrete"])
        if plant["continuous"] == system["discrete"]:
            raise InputError("its sampling time contradicts plant.continuous. Remove that key.")
    if not system.get("dt"):
        return
    tables.setdefault("period", system["dt"])
    if tables["period"] != system["dt"]:
        raise InputError(
            f"it is sampled every {system['dt']:g} s, but the period is {tables['period']}. "
            "Make them equal."
        )


def _share_rows(C: Any, D: Any, sensors: list[dict[str, Any]]) -> None:
    lacking = [sensor for sensor in sensors if not sensor.keys() & {"C", "g"}]
    if C is None or not lacking:
        if D is not None and not any("D" in sensor for sensor in sensors):
            raise InputError(
                "its D is not zero, but no sensor takes its rows. Give each sensor its own D "
                "(0 for none), or remove the sensors' C."
            )
        return
    C = np.atleast_2d(C)
    outputs = C.shape[-2]
    if len(lacking) not in (1, outputs):
        raise InputError(
            f"its C has {outputs} rows, and {len(lacking)} sensors have no C. Give one sensor "
            "for all the rows, or one for each."
        )
    for sensor, rows in zip(lacking, np.split(C, len(lacking), axis=-2), strict=True):
        sensor["C"] = rows.tolist()
    if D is None:
        return
    D = np.asarray(D)
    if D.ndim < 2 and D.size % outputs == 0:
        D = D.reshape(outputs, -1)
    if D.shape[-2:-1] != (outputs,):
        raise InputError(f"its D is {describe(D)}, but its C has {outputs} rows. Give D as many.")
    for sensor, rows in zip(lacking, np.split(D, len(lacking), axis=-2), strict=True):
        sensor.setdefault("D", rows.tolist())
