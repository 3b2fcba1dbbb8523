"""The things that a link can do to a packet, one to a file."""
