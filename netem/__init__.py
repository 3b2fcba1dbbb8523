"""Packets, links that lose and delay them, and the proxy that applies those links to ZeroMQ."""

from netem.errors import InputError
from netem.link import LinkModel
from netem.mailbox import Inbox, Message
from netem.spec import parse_link

__all__ = ["Inbox", "InputError", "LinkModel", "Message", "parse_link"]
