"""The commands and Python blocks of README.md and of every page under docs/ work.

Each page runs from top to bottom in an empty folder that has a copy of examples/. A new page is
found without any change here. When you write one:

- If it names a file of the user's, add a stand-in to `doc_inputs.INPUTS`.
- If a command cannot run in a test, add it to NOT_RUN with the reason. Its flags are still checked.
- If a command goes on while the next ones run, add it to `readiness`.

Try one page with: pytest tests/test_docs.py -k tutorial
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import textwrap
from contextlib import ExitStack, suppress
from itertools import groupby, pairwise
from pathlib import Path

import pytest
from clusters import dask_cluster
from commands import eventually, summary_so_far
from doc_inputs import INPUTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

# A pattern for the start of a command, and why that command is not run.
NOT_RUN = {
    r"make ": "It builds an environment, or runs these tests.",
    r"pip install ": "It downloads packages.",
    r"ping ": "It needs another host.",
    r"dask ": "It takes a fixed port. The test starts a cluster on a free one in its place.",
}
PROGRAMS = {"launch", "python", "cat", "echo", "head", "tail"}  # Any other must be in NOT_RUN.
SCHEDULER = "tcp://127.0.0.1:8786"

SHELLS = {"sh", "bash", "shell"}
PIPES = {"|", ">", ">>", "<"}
OUTPUT_FLAGS = {"--out", "-o", "--save-scenario", ">"}
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
ADDRESS = re.compile(r"(?:://|--bind[ =]|--host[ =])(?:\w+://)?([^\s:/'\"]+)")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


# Reading a page


def blocks_of(page):
    """The language and the text of each fenced block."""
    found = FENCE.findall(page.read_text(encoding="utf-8"))
    return [(language, textwrap.dedent(text)) for language, text in found]


def commands_in(block):
    """Each command of a shell block, as a list of words. A pipeline is one command."""
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.shlex(line, posix=True, punctuation_chars=True)
        words.whitespace_split = True
        yield from split_at({"&&", "&", ";"}, words)


def split_at(separators, words):
    return [list(part) for apart, part in groupby(words, separators.__contains__) if not apart]


def value_of(flag, words):
    return dict(pairwise(words)).get(flag)


def is_run(words):
    return not any(re.match(pattern, " ".join(words)) for pattern in NOT_RUN)


def has_something_to_run(page):
    return any(language in {*SHELLS, "python"} for language, _ in blocks_of(page))


def assert_stays_on_this_machine(text):
    hosts = set(ADDRESS.findall(text)) - {"127.0.0.1", "localhost"}
    assert not hosts, f"This names {hosts}, and tests use only loopback. Add it to NOT_RUN: {text}"


# Running a page


def shortened(words, cli):
    """A `launch` command with few steps, and a virtual clock unless it needs real processes."""
    usage = cli(words[1], "--help").output
    options = {"--runs": "2", "--effort": "0.05"}
    if value_of("--steps", words) != "0":
        fault_steps = [int(step) for word in words for step in re.findall(r"^(\d+):", word)]
        options["--steps"] = str(max(fault_steps, default=0) + 20)
        if not {"--clock", "--web", "--outside", "--scheduler", "--strict"} & set(words):
            options["--clock"] = "inline"
        elif fault_steps:
            options["--period"] = "0.02"
    taken = [option for option in options.items() if f"\n  {option[0]} " in usage]
    end = next((index for index, word in enumerate(words) if word in PIPES), len(words))
    return [*words[:end], *(word for option in taken for word in option), *words[end:]]


def readiness(words):
    """For a command that goes on while the next ones run, a test of whether it is ready."""
    if value_of("--steps", words) == "0":
        return lambda output: summary_so_far(value_of("--out", words))
    if "--outside" in words:
        return lambda output: "launch node" in output
    if words[:2] == ["launch", "watch"] or words[:3] == ["python", "-m", "netem"]:
        return lambda output: output
    return None


class Process:
    """One command line, in a process group of its own."""

    def __init__(self, words, stack):
        self.line = " ".join(word if word in PIPES else shlex.quote(word) for word in words)
        self._log = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        self._process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", self.line],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )
        stack.callback(self._kill)

    @property
    def output(self):
        return Path(self._log.name).read_text(errors="replace")

    @property
    def ended(self):
        return self._process.poll() is not None

    def expect(self, *statuses):
        assert self._process.wait(timeout=200) in statuses, f"{self.line}\n{self.output}"
        assert "Traceback" not in self.output, f"{self.line}\n{self.output}"

    def interrupt(self):
        self._process.terminate()
        self.expect(0, 130, -signal.SIGTERM)

    def _kill(self):
        if not self.ended:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


class Terminal:
    """Types a page's commands, and fails at the first that does not succeed."""

    def __init__(self, cli, stack):
        self._cli = cli
        self._stack = stack
        self._background = []
        self._scheduler = None

    def run_command(self, words):
        assert_stays_on_this_machine(" ".join(words))
        self._write_inputs(words)
        is_ready = readiness(words)
        if words[0] == "launch":
            words = shortened(words, self._cli)
        words = [self._cluster() if word == SCHEDULER else word for word in words]
        process = Process(words, self._stack)
        if is_ready:
            eventually(lambda: process.ended or is_ready(process.output))
            self._background.append(process)
        if process.ended or not is_ready:
            process.expect(0)

    def run_python(self, code):
        assert_stays_on_this_machine(code)
        self._write_inputs(re.findall(r"[\w.-]+", code))
        Path("block.py").write_text(code, encoding="utf-8")
        self.run_command(["python", "block.py"])
        for name, kind in re.findall(r"^class (\w+)\((Algorithm|Estimator)\b", code, re.MULTILINE):
            flag = "--algorithm" if kind == "Algorithm" else "--base"
            self.run_command(["launch", "ring", flag, f"block.py:{name}"])

    def close(self):
        for process in reversed(self._background):
            process.interrupt()

    def _write_inputs(self, words):
        for before, word in pairwise(words):
            for name in INPUTS.keys() & re.split(r"[ :=]", word):
                if before not in OUTPUT_FLAGS and not Path(name).exists():
                    INPUTS[name](Path(name))

    def _cluster(self):
        if self._scheduler is None:
            folder = Path("cluster").resolve()
            folder.mkdir()
            self._scheduler = self._stack.enter_context(dask_cluster(folder)).address
        return self._scheduler


@pytest.fixture
def terminal(cli, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    with ExitStack() as stack:
        yield Terminal(cli, stack)


# The tests


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(has_something_to_run, PAGES)], ids=lambda page: page.stem)
def test_a_page_runs_from_top_to_bottom(page, terminal):
    for language, text in blocks_of(page):
        if language == "python":
            terminal.run_python(text)
        elif language in SHELLS:
            for words in filter(is_run, commands_in(text)):
                assert_has_known_programs(words)
                terminal.run_command(words)
    terminal.close()


def assert_has_known_programs(words):
    programs = {part[0] for part in split_at({"|"}, words)}
    assert programs <= PROGRAMS, f"Add this to NOT_RUN, or its program to PROGRAMS: {words}"


@every_page
def test_each_command_is_well_formed_whether_it_is_run_or_not(page, cli):
    shell = "".join(text for language, text in blocks_of(page) if language in SHELLS)
    for command in commands_in(shell):
        if is_run(command):
            assert_has_known_programs(command)
            assert_stays_on_this_machine(" ".join(command))
        for words in split_at(PIPES, command):
            # A parser refuses unknown flags and missing values before it acts on --help.
            if words[0] == "launch":
                outcome = cli(*words[1:], "--help")
                assert outcome.exit_code == 0, f"{words}\n{outcome.output}"
            elif words[0] == "dask":
                module = f"distributed.cli.dask_{words[1]}"
                parse = [sys.executable, "-m", module, *words[2:], "--help"]
                subprocess.run(parse, check=True, stdout=subprocess.DEVNULL)


@every_page
def test_the_commands_flags_targets_and_extras_that_a_page_mentions_exist(page, cli):
    text = page.read_text(encoding="utf-8")
    for name, rest in re.findall(r"`launch ([a-z][\w-]*)([^`]*)`", text):
        usage = cli(name, "--help")
        assert usage.exit_code == 0, f"launch {name}"
        for flag in re.findall(r"(?<!\S)--?[a-z][\w-]*", rest):
            assert re.search(rf" {flag}\b", usage.output), f"launch {name} {flag}"
    shell = "".join(block for language, block in blocks_of(page) if language in SHELLS)
    for target in re.findall(r"^make ([a-z-]+)", shell, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for extras in re.findall(r"pip install '\.\[(.*?)\]'", text):
        for extra in extras.split(","):
            assert f"\n{extra} = [" in (ROOT / "pyproject.toml").read_text()
