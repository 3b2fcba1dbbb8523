"""Packets, links that lose and delay them, and the proxy that applies those links to ZeroMQ."""

from netem.emulator import Emulator
from netem.endpoint import Delivery, Endpoint
from netem.errors import InputError
from netem.inbox import Inbox, Message
from netem.link import LinkModel
from netem.markov import StepChain
from netem.spec import parse_link

__all__ = [
    "Delivery",
    "Emulator",
    "Endpoint",
    "Inbox",
    "InputError",
    "LinkModel",
    "Message",
    "StepChain",
    "parse_link",
]
