"""This module writes the commands' reference from their declarations."""

import re
from collections.abc import Iterable
from typing import Any


def _as_markdown(text: str) -> str:
    """Return a help text with Markdown's own characters escaped, and its flags as code."""
    parts = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][\w-]*)", " ".join(text.split()))
    return "".join(
        f"`{part.strip('`')}`" if index % 2 else re.sub(r"([*<$\\])", r"\\\1", part)
        for index, part in enumerate(parts)
    )


def _definitions(entries: Iterable[tuple[str, str]]) -> list[str]:
    return [f"`{term}`\n: {_as_markdown(text)}" if text else f"`{term}`" for term, text in entries]


def with_commands(written: str, program: Any) -> str:
    """Return the written page, then each command's usage and flags as `--help` gives them."""
    from analysis.estimators import BUILT_IN

    parts = [written.rstrip()]
    for name, command in program.commands.items():
        context = command.context_class(command, info_name=name, help_option_names=[])
        usage = " ".join(["testbed", name, *command.collect_usage_pieces(context)])
        parts += [f"## {name}", _as_markdown(command.help), f"    {usage}"]
        parts += _definitions(
            filter(None, (one.get_help_record(context) for one in command.params))
        )
    parts += ["## Estimators", "These are the names that `--estimators` and `--against` take."]
    parts += _definitions((one.name, one.description) for one in BUILT_IN.values())
    return "\n\n".join(parts) + "\n"
