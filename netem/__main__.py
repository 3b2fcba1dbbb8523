"""`python -m netem`: the proxy as a program of its own."""

import argparse
import json
import os
import signal
import sys
import time
from contextlib import suppress
from itertools import permutations

from netem import Emulator, InputError, LinkModel, parse_link
from netem.errors import located
from netem.sockets import LOOPBACK


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m netem",
        description="Lose and delay packets between ZeroMQ programs. Prints its address and token "
        "as a line of JSON, and on Ctrl-C what each link did. NETEM_TOKEN fixes the token.",
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="programs that all have links to one another")
    add("--link", default="none", metavar="SPEC", help='those links, as "loss 5%% delay 20ms"')
    add("--arc", nargs=3, action="append", metavar=("FROM", "TO", "SPEC"), help="one directed link")
    add("--period", type=float, metavar="SECONDS", help="a step, for specs that count in steps")
    add("--seed", type=int, default=1, metavar="N", help="fixes every packet's fate")
    add("--bind", default=LOOPBACK, metavar="ADDRESS", help="default: any free port on loopback")
    return parser


def _model(flag: str, spec: str, period: float | None) -> LinkModel:
    with located(flag):
        model = parse_link(spec, period=period)
    for remark in (*model.notes, *model.warnings):
        print(f"{flag}: {remark}", file=sys.stderr)
    return model


def _start(given: argparse.Namespace) -> Emulator:
    if given.period is not None and not 1e-6 <= given.period <= 86_400:
        raise InputError("--period should be from 1e-06 to 86400 seconds.")
    pairs = [(a, b) for a, b in permutations(dict.fromkeys(given.names), 2)]
    links = dict.fromkeys(pairs, _model("--link", given.link, given.period))
    links |= {
        (a, b): _model(f"--arc {a} {b}", spec, given.period) for a, b, spec in given.arc or ()
    }
    if not links:
        raise InputError("there are no links. Give two or more names, or an --arc.")
    return Emulator(links, seed=given.seed, bind=given.bind, token=os.environ.get("NETEM_TOKEN"))


def main() -> int:
    try:
        emulator = _start(_parser().parse_args())
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    with emulator, suppress(KeyboardInterrupt):
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
        print(json.dumps({"address": emulator.address, "token": emulator.token}), flush=True)
        while True:
            time.sleep(1)
    for (sender, receiver), fates in sorted(emulator.fates.items()):
        print(json.dumps({"from": sender, "to": receiver, **fates}))
    return 0


if __name__ == "__main__":
    sys.exit(main())
