"""The check that a cell can serve as a sensor's id."""

from netem.errors import InputError

LONGEST_ID = 100  # characters


def checked_id(text: str, place: str) -> str:
    """Return the id, with an ordinary space for any other kind of space.

    Args:
        text: The cell.
        place: Where the cell is, such as "line 7", for the error message.

    Raises:
        InputError: The id is too long, or holds a character that cannot be printed.
    """
    text = text.translate(dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "))
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:60])
    if len(text) > LONGEST_ID:
        raise InputError(
            f'{place}: the id "{shown}..." has over {LONGEST_ID} characters. Shorten it.'
        )
    if not text.isprintable():
        hidden = next(char for char in text if not char.isprintable())
        raise InputError(
            f'{place}: the id "{shown}" holds a character that cannot be printed '
            f"({ascii(hidden)[1:-1]}). Remove that character."
        )
    return text
