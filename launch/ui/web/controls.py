"""The detail of what was clicked, and the faults that can be applied to it."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Button, TextInput

from estimation.setting import BASE
from launch.results.metrics.traffic import LinkTally
from launch.runtime.fault_server import send_live_fault
from launch.system.faults.parse import Fault
from launch.system.names import NetemShard, ProcessName, title_of
from launch.ui.replay.state import RecordedRunState
from launch.ui.terminal.drawing import format_number
from launch.ui.web import style
from launch.ui.web.topology import Subject, link_state
from netem import InputError

_FOR_NETEM = ("kill", "restart")
_FOR_LINKS = ("cut", "heal")
_FOR_BASE = (*_FOR_NETEM, "pause", "resume", *_FOR_LINKS)
_FOR_SENSORS = (*_FOR_BASE, "stick", "mend")


class Controls:
    """Describes `subject`, and sends live faults to the run that is written to `record`."""

    def __init__(self, record: Path, subject: Subject) -> None:
        self.subject = subject
        self._record = record
        self._detail = style.text()
        self._answer = style.text(min_height=18)
        self._buttons: dict[str, Any] = {}
        for action in _FOR_SENSORS:
            button = Button(label=action.capitalize(), margin=2, name=action)
            button.on_event("button_click", partial(self._press, action))
            self._buttons[action] = button
        self._typed = TextInput(
            placeholder="Any fault, such as: link 0 1 loss 80%   or: drift 2 0.1",
            sizing_mode="stretch_width",
            margin=2,
        )
        self._typed.on_change("value", self._submit)
        buttons = row(*self._buttons.values(), styles={"flex-wrap": "wrap"})
        self._fault_panel = column(buttons, self._typed, self._answer, sizing_mode="stretch_width")
        self.layout = column(self._detail, self._fault_panel, sizing_mode="stretch_width")

    def update(self, run_state: RecordedRunState, live: bool) -> None:
        """Redraw. The faults are offered only if the run is `live`."""
        subject = self.subject
        actions: tuple[str, ...]
        if isinstance(subject, tuple):
            title = " → ".join(subject)
            state = link_state(run_state, subject)
            facts = _link_facts(run_state.traffic.links.get(subject, LinkTally()))
            actions = _FOR_LINKS
        else:
            title = title_of(subject)
            state = run_state.health(subject)
            facts = _process_facts(run_state, subject)
            actions = _actions_for(subject)
        self._detail.text = str(style.PARTS.detail(title[0].upper() + title[1:], state, facts))
        self._fault_panel.visible = live
        for action, button in self._buttons.items():
            button.visible = action in actions

    def _press(self, action: str, _event: object) -> None:
        who = self.subject if isinstance(self.subject, tuple) else (self.subject,)
        self._send_fault(str(Fault(0, action, who)))

    def _submit(self, attr: str, old: str, new: str) -> None:
        if new.strip() and self._send_fault(new):
            self._typed.value = ""

    def _send_fault(self, text: str) -> bool:
        """Show the launcher's answer, and return whether it accepted the fault."""
        try:
            answer = send_live_fault(self._record, text)
            accepted = True
        except InputError as error:
            answer = str(error)
            accepted = False
        self._answer.text = str(style.PARTS.answer(answer, accepted))
        return accepted


def _actions_for(name: ProcessName) -> tuple[str, ...]:
    if isinstance(name, NetemShard):
        return _FOR_NETEM
    return _FOR_BASE if name == BASE else _FOR_SENSORS


def _process_facts(run_state: RecordedRunState, name: ProcessName) -> Iterator[tuple[str, str]]:
    if run_state.health(name) != "down":
        yield "Process", str(run_state.pids.get(name, "-"))
    if isinstance(name, NetemShard):
        errors = (f"{run_state.traffic.delay_error_ms(share):.2f}" for share in (0.5, 0.99))
        yield "Delay error, median and p99", f"{' and '.join(errors)} ms"
        return
    for title, end in (("Lost of what it sent", 0), ("Lost of what was sent to it", 1)):
        links = [link for ends, link in run_state.traffic.links.items() if ends[end] == name]
        sent = sum(link.sent for link in links)
        if sent:
            yield title, f"{sum(link.lost for link in links) / sent:.0%}"
    for key, squared in run_state.errors.get(name, {}).items():
        if squared is not None:
            yield f"Squared error of {key.partition('/')[2]}", format_number(squared)


def _link_facts(link: LinkTally) -> Iterator[tuple[str, str]]:
    yield "Lost", f"{link.lost:,} of {link.sent:,} ({link.loss:.0%})"
    yield "Mean burst", f"{link.lost / link.bursts:.1f} packets" if link.bursts else "-"
    yield "Mean delay", f"{format_number(link.delay.value)} ms"
