import pytest

from launch.inputs.logs import read_log
from netem.errors import InputError


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it as a log."""

    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return read


@pytest.fixture
def refusal(read):
    """The message with which such a file is refused."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
