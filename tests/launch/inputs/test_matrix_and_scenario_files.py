import io
import struct

import numpy as np
import pytest
from scipy.io import savemat

from launch.inputs.matrices import read_named
from launch.inputs.toml import read_toml
from netem.errors import InputError


def element(kind, payload):
    return struct.pack("<II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def saved(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def matlab_object(name):
    """A variable of the opaque class 17, which is how MATLAB stores a string or a table."""
    flags = element(6, struct.pack("<II", 17, 0))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, flags + names + saved({"x": np.uint32([[1]])})[128:])


def test_matrices_load_from_a_workspace_that_has_objects():
    data = saved({"A": np.eye(2)}) + matlab_object(b"title") + saved({"C": [[1.0, 2.0]]})[128:]
    assert read_named(data, "w.mat", "A", square=True).tolist() == [[1, 0], [0, 1]]
    assert read_named(data, "w.mat", "C", square=False).tolist() == [[1, 2]]
    with pytest.raises(InputError, match="ssdata"):
        read_named(saved({}) + matlab_object(b"sys"), "w.mat", "A", square=True)


@pytest.mark.parametrize("options", [{"format": "4"}, {"do_compression": True}])
def test_old_and_compressed_workspaces_load(options):
    data = saved({"B": [[1.0]], "A": [[0.5]]}, **options)
    assert read_named(data, "w.mat", "A", square=True).tolist() == [[0.5]]


def test_what_is_taken_for_names_is_noted():
    notes = []
    read_named(b",p,v\np,1,2\nv,3,4", "A.csv", "A", square=True, notes=notes)
    assert "2x2 matrix that starts at line 2" in notes[0]
    assert "first column" in notes[0]


@pytest.mark.parametrize("data", [b"nan,nan\n1,2", b"NaN,1\nNaN,2"])
def test_missing_entries_are_not_taken_for_names(data):
    with pytest.raises(InputError, match="line 1"):
        read_named(data, "C.csv", "C", square=False)


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
def test_a_key_with_very_many_dots_is_refused(tmp_path, form):
    path = tmp_path / "deep.toml"
    path.write_text(form.format(".".join(["k"] * 1500)))
    with pytest.raises(InputError, match="nested over 50 levels"):
        read_toml(path)
