"""Every name in the release's five `__all__`s keeps its arguments, attributes and meaning."""

import importlib
import inspect
import json
import runpy
from inspect import Parameter

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_accepts(function, released, place):
    """Any call that suited the released parameters suits these, and means the same."""
    now = inspect.signature(function).parameters
    order = list(now)
    for position, (name, kind, default) in enumerate(released):
        assert name in now, f"{place} has lost {name}"
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (order.index(name), now[name].kind.name) == (position, kind), f"{place}: {name}"
        if default:
            assert now[name].default is not Parameter.empty, f"{place} requires {name}"
        if default and default != ["?"]:
            assert now[name].default in (default[0], None), f"{place}: the default of {name}"
    for name in now.keys() - {name for name, _, _ in released}:
        variadic = now[name].kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert variadic or now[name].default is not Parameter.empty, f"{place} requires {name}"


@pytest.fixture
def program(release):
    release.bring_inputs()
    return runpy.run_path("program.py")


def test_a_program_that_uses_every_name_gets_the_same_results(release, program):
    results = json.loads(json.dumps(program["results"], default=lambda array: array.tolist()))
    release.assert_holds(results, release.stored("interface")["results"])


def test_every_name_keeps_its_arguments_and_attributes(release, program):
    for place, then in release.stored("interface")["names"].items():
        package, name = place.split(".")
        module = importlib.import_module(package)
        assert name in module.__all__, place
        value = getattr(module, name)
        if "parameters" in then:
            assert_accepts(value, then["parameters"], place)
        for member in then.get("members", ()):
            assert member in value.__members__, f"{place}.{member}"
        instance = program["objects"].get(place)
        for attribute in then.get("attributes", ()):
            assert attribute in dir(instance) or hasattr(instance, attribute), (place, attribute)
        for method, parameters in then.get("methods", {}).items():
            assert_accepts(getattr(instance, method), parameters, f"{place}.{method}")
