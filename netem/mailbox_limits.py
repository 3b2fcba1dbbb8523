"""What a mailbox refuses. The plain mailbox and the compiled one both follow these limits."""

from collections.abc import Mapping

from netem.errors import InputError
from netem.packet import LARGEST_BODY

# A packet can be told from its duplicate while it is among this many of its sender's latest steps,
# beyond the greatest delay.
REMEMBERED_STEPS = 1000
# A packet from a slot that its receiver has not reached waits for it, within these limits.
MOST_STEPS_EARLY = 64
MOST_PACKETS_HELD = 10_000

# What the codec raises for content that cannot be sent.
UNSENDABLE = (TypeError, OverflowError, ValueError)
# What a parser may raise when the content has some other form than it expects.
MALFORMED = (ValueError, TypeError, LookupError, ArithmeticError, AttributeError, RecursionError)


def unsendable(channel: str, error: BaseException) -> InputError:
    """The error for a message on `channel` that the codec has refused with `error`."""
    return InputError(f"in the message of {channel}, {error}")


def too_large(size: int, sizes: Mapping[str, int]) -> InputError:
    """The error for a body of `size` bytes, whose channels' messages have these `sizes`."""
    largest = max(sizes, key=sizes.__getitem__)
    return InputError(
        f"the message of {largest} makes a packet of {size:,} bytes, and the limit is "
        f"{LARGEST_BODY:,}. Send less in each round, or use a smaller plant."
    )
