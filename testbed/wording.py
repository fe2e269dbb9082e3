"""Small helps for messages."""


def counted(number: int, noun: str) -> str:
    """As in "1 frame" and "2 frames"."""
    return f"{number} {noun}{'s' * (number != 1)}"
