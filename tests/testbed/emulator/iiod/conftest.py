from tests.testbed.radios.conftest import serve

__all__ = ["serve"]
