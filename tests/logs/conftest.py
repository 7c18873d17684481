import pytest

from phimdp_jax.logs.history_log import read_log
from phimdp_jax.logs.options import LogOptions


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a log, from a file whose name says nothing true about them."""

    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, LogOptions(**options))

    return read
