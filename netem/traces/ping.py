"""Logs of ping on Linux, macOS and Windows, as they were printed, in any language.

Linux and macOS number their packets, so a loss is a number with no reply. Windows prints a line
for each loss instead. Those lines are told from remarks by their form, and the summary must
confirm their count.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

from netem.errors import InputError, counted, listed
from netem.tables.cells import quoted
from netem.traces import ping_lines
from netem.traces.recording import PacketEntry, Recording, line_numbers
from netem.traces.runs import Run, join_runs

_MODULUS = 65_536
_ERROR_MODULUS = 256  # Some versions of iputils keep one byte of the number in an error line.
_LATE = 64  # The most packets by which an error line may lag behind the replies.
_STATISTICS = re.compile(r"---|[=/].*[=/].*[=/]|\(.*%.*\)|:$")


@dataclass
class _PingRun(Run):
    others: dict[int, str] = field(default_factory=dict)  # the lines not understood, by number
    english: bool = False  # whether it has replies from English Windows


def read_ping(text: str) -> Recording | None:
    """Return the packets of a ping log, or None if `text` is not from ping."""
    log = _Log()
    lines = text.split("\n")
    for index, line in enumerate(lines, 1):
        log.read(index, line, is_last=index == len(lines))
    runs = log.runs
    recording = log.recording
    if not any(run.entries or run.summary for run in runs):
        if recording.doubts:
            raise InputError(recording.doubts[0])
        return None
    for run in runs:
        if run.numbered:
            recording.revised |= _widen_error_numbers(run.entries)
        else:
            _add_windows_losses(run, recording)
    join_runs(recording, list(runs), "ping", _MODULUS)
    if log.units:
        recording.notes.append(_units_note(log.units))
    skipped = {
        index: line
        for run in runs
        for index, line in run.others.items()
        if run.entries or not _STATISTICS.search(line)
        if not line.endswith(("---", ":"))
    }
    recording.note_skipped(skipped)
    return recording


class _Log:
    """Sorts the lines of a log into runs."""

    def __init__(self) -> None:
        self.recording = Recording([], round_trips=True)
        self.runs = [_PingRun()]
        self.units: set[str] = set()
        self._reply_start = ""  # what the latest numbered reply has before its number
        self._after_title = False

    def read(self, index: int, whole: str, is_last: bool) -> None:
        line = ping_lines.plain(whole)
        if not line:
            return
        run = self.runs[-1]
        after_title = self._after_title
        self._after_title = False
        if number := ping_lines.sequence_number(line):
            self._read_numbered(index, line, number, is_last)
            self.recording.revised |= "\x1b" in whole or "\xa0" in whole
        elif time := ping_lines.windows_round_trip(line):
            run.numbered = False
            run.english |= "Reply from" in line
            run.entries.append(PacketEntry(index, 0, time.nanoseconds))
            self.units.add(time.unit)
        elif ping_lines.looks_like_reply(line):
            self._doubt_reply(index, line)
        elif ping_lines.is_english_loss(line):
            run.numbered = run.numbered and bool(run.entries)
            run.refusals += "Reply from" in line
            if not run.numbered:
                run.entries.append(PacketEntry(index, 0, None))
        elif (first := ping_lines.first_number(line)) is not None:
            self.runs.append(_PingRun(first=first, has_start=True))
        elif summary := ping_lines.summary(line):
            if after_title and len(self.runs) > 1:
                self.runs.pop()  # That was the summary's title, and no header.
            run = self.runs[-1]
            run.summary = index, summary.sent, summary.received
            if not run.entries:
                run.numbered = not summary.from_windows
            self.runs.append(_PingRun())
            self.recording.revised |= not ping_lines.is_english_summary(whole)
        elif ping_lines.is_windows_title(line) and not (run.numbered and run.entries):
            self.runs.append(_PingRun(first=run.first if run.numbered else None, has_start=True))
            self._after_title = True
        else:
            run.others[index] = line

    def _read_numbered(self, index: int, line: str, number: re.Match[str], is_last: bool) -> None:
        run = self.runs[-1]
        fields = line[number.end() :]
        start = re.sub(r"\d", "", line[: number.start()])
        time = ping_lines.round_trip(fields)
        if time:
            self._reply_start = start
            self.units.add(time.unit)
            self.recording.revised |= time.unit != "ms"
        elif is_last and start and start == self._reply_start:
            run.others[index] = line  # The log was cut off within a reply.
            self.recording.revised = True
            return
        elif ping_lines.looks_like_reply(fields) or re.search(r"\d ?ms\b", fields):
            self._doubt_reply(index, line)
        delay = time.nanoseconds if time and "BAD CHECKSUM" not in line else None
        run.entries.append(
            PacketEntry(index, int(number[1]), delay, marked_duplicate="!" in fields)
        )

    def _doubt_reply(self, index: int, line: str) -> None:
        self.recording.doubts.append(
            f"line {index} looks like a reply, but has no time that can be read: "
            f"{quoted(line[-60:])}. Mend or remove the line, or run ping with LC_ALL=C and "
            "with -s 16 or more."
        )


def _units_note(units: set[str]) -> str:
    if units == {"ms"}:
        return "The round trips are in ms."
    names = listed(map(quoted, sorted(units)))
    return f"The round trips are in {names}. A translated unit is read as ms."


def _widen_error_numbers(entries: list[PacketEntry]) -> bool:
    """Restore the numbers that error lines give modulo 256, and return whether there were any."""
    next_replies: list[int | None] = []
    following = None
    for entry in reversed(entries):
        next_replies.append(following)
        if entry.delay is not None:
            following = entry.number
    changed = False
    latest = 0
    for index, following in enumerate(reversed(next_replies)):
        entry = entries[index]
        if entry.delay is None and entry.number < _ERROR_MODULUS:
            ahead = (entry.number - latest + _LATE) % _ERROR_MODULUS - _LATE
            if following is None:
                goes_on = latest >= _ERROR_MODULUS or ahead <= _LATE
            else:  # If the replies count from the start again, the error belongs with them.
                goes_on = following >= latest + ahead - _LATE or latest > _MODULUS * 15 // 16
            number = (latest + ahead) % _MODULUS
            if goes_on and latest + ahead >= 0 and number != entry.number:
                entries[index] = entry._replace(number=number)
                changed = True
        latest = entries[index].number
    return changed


def _add_windows_losses(run: _PingRun, recording: Recording) -> None:
    """Add the losses that are in words of unknown meaning, and number the run's packets."""
    losses = _loss_lines(run, recording)
    if losses:
        recording.revised = True
        recording.notes.append(
            f"Took {counted(len(losses), 'line')} such as {quoted(run.others[losses[0]])} "
            f"as lost packets ({line_numbers(losses)})."
        )
    run.refusals += sum(ping_lines.has_address(run.others.pop(index)) for index in losses)
    entries = sorted(
        [*run.entries, *(PacketEntry(index, 0, None) for index in losses)],
        key=lambda entry: entry.line,
    )
    run.entries = [entry._replace(number=number) for number, entry in enumerate(entries, 1)]


def _loss_lines(run: _PingRun, recording: Recording) -> list[int]:
    """Return the numbers of the lines that stand for lost packets."""
    # The digits of a time stamp would make every line unique.
    wordings = {
        index: re.sub(r"[\d\W]", "", line)
        for index, line in run.others.items()
        if not line.startswith("#") and not line.endswith(":")
    }
    worded = [index for index, wording in wordings.items() if wording]
    sentences = [index for index in worded if ping_lines.is_sentence(run.others[index])]
    counts = Counter(wordings.values())
    repeated = [index for index in sentences if counts[wordings[index]] > 1]
    if run.summary:
        missing = run.summary[1] - len(run.entries)
        for candidates in ([], sentences, repeated, worded):
            if len(candidates) == missing:
                return candidates
    if run.english:
        return []
    if not run.has_start and run.entries:
        # Above the first reply, a sentence of its own is a title.
        top = run.entries[0].line
        sentences = [index for index in sentences if index > top or counts[wordings[index]] > 1]
    for index in sentences:
        line = run.others[index]
        if counts[wordings[index]] == 1 and not ping_lines.has_address(line):
            recording.doubts.append(
                f"line {index} may be a lost packet or a remark, and no summary settles which: "
                f'{quoted(line)}. Replace it with "Request timed out.", or remove it.'
            )
    return sentences
