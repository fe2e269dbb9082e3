"""These are the rig's exceptions. Each message names the cause and the fix."""


class TestbedError(Exception):
    """This is the base of every error that the `testbed` package raises on purpose."""

    __test__ = False  # The name would make pytest collect it.


class InputError(TestbedError):
    """An argument, a configuration or a file is wrong. Exit status 2."""


class RunError(TestbedError):
    """The input was sound, and the radio or the machine failed. Exit status 1."""
