"""The references of the keys and the commands say what the declarations say."""

import re
from typing import Annotated

from pydantic import Field

import testbed
from analysis.options import Option, between
from testbed.config.fields import Count, Decibels, Hertz, Seconds, Table
from testbed.config.problems import known_keys
from testbed.manual.keys import Key, tables
from tests.pinned.observe import flags
from tests.support import cli


class Base(Table):
    port: Count = 0
    """The transmit
    channel."""


class Example(Base):
    port: Count = Field(default=1, ge=0, lt=8)
    ripple_db: Decibels = Field(default=0.5, ge=0)
    """The ripple."""
    tone_hz: Annotated[Hertz, Field(ge=1e5, le=1e9)] | None = None
    waits_s: tuple[Annotated[Seconds, Field(gt=2e-5)], ...] = ()
    comb: Annotated[str, Option(help="Which comb.", choices=("a", "b", "c"))] = "a"
    windows: Annotated[int, Option(help="Short.", limits=between(1, 10**12))] = 16384
    """Longer."""


def test_a_key_is_described_from_its_field():
    assert tables(Example)[""] == [
        Key("port", "1", "at least 0 and under 8", "The transmit channel."),
        Key("ripple_db", "0.5", "0 to 200", "The ripple."),
        Key("tone_hz", "unset", "100 kHz to 1 GHz", ""),
        Key("waits_s", "empty", "a list, each value over 20 us", ""),
        Key("comb", '`"a"`', '`"a"`, `"b"` or `"c"`', "Which comb."),
        Key("windows", "16384", "1 to 1e12", "Longer."),
    ]


def test_every_key_has_a_meaning():
    bare = [
        (table, key.name) for table, keys in tables().items() for key in keys if not key.meaning
    ]
    assert bare == [], "Write a docstring under each of these fields."


def test_the_command_shows_every_key_under_its_table():
    shown, table = set(), ""
    for line in cli("docs", "configuration").stdout.splitlines():
        if heading := re.fullmatch(r"## \[(.*)\]", line):
            shown.add(heading[1])
            table = f"{heading[1]}."
        elif key := re.match(r"`(\w+)` \*\(default: ", line):
            shown.add(table + key[1])
    assert shown == set(known_keys(testbed.Config))


def test_the_command_shows_every_flag_under_its_command():
    _, *parts = re.split(r"(?m)^## (.*)$", cli("docs", "commands").stdout)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    for command, known in flags().items():
        terms = re.findall(r"(?m)^`(--.*)`$", sections[command.removeprefix("testbed ")])
        assert sorted(re.findall(r"--[\w-]+", " ".join(terms))) == known
    assert "`pbce-gae`\n: " in sections["Estimators"]


def test_the_pages_are_listed_in_their_groups():
    lines = cli("docs").stdout.splitlines()
    assert (lines[0], lines[1].split()[0]) == ("Start here", "tutorial")
    assert lines[lines.index("Reference") + 1].split() == ["commands", "Commands"]
