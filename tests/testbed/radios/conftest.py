from contextlib import ExitStack

import pytest

import testbed
from tests.support import preset


@pytest.fixture
def serve():
    """Give a function that serves a preset's board, and returns its configuration and the board."""
    with ExitStack() as servers:

        def make(name, **keys):
            server = servers.enter_context(testbed.emulate(preset(name, **keys)))
            return preset(name, radio__uri=server.uri, **keys), server.board

        yield make
