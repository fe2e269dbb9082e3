import pytest
from hypothesis import given
from hypothesis import strategies as st

import testbed
from analysis import units
from testbed.config.presets import preset_text
from testbed.wording import format_hz


def load(tmp_path, content):
    path = tmp_path / "rig.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return testbed.load_config(path)


def test_the_default_preset_is_the_default_rig_and_the_papers(tmp_path):
    config = load(tmp_path, preset_text("emulator"))
    scene = config.emulator.scene
    assert config.model_dump() == testbed.Config().model_dump()
    assert (config.array.elements, config.radio.carrier_hz) == (32, 28e9)
    assert (scene.interferers, scene.rays, scene.rot_db) == (4, 3, 10)


@pytest.mark.parametrize(
    "value",
    ["28e9", "28_000_000_000", '"28 GHz"', '"28ghz"', '" 28000 MHz "', '"2.8E10"', '"28\u202fG"'],
)
def test_spellings_of_a_frequency(tmp_path, value):
    assert load(tmp_path, f"[radio]\ncarrier_hz = {value}").radio.carrier_hz == 28e9


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_windows_line_ends(tmp_path, encoding):
    config = load(tmp_path, 'note = "Müller 20°"\r\n[array]\r\nelements = 8\r\n'.encode(encoding))
    assert (config.note, config.array.elements) == ("Müller 20°", 8)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[array]\nelemnts = 8", "Did you mean array.elements?"),
        ("[radio]\nelements = 8", "Did you mean array.elements?"),
        ("[radio]\ncarrier = 1e9", "Did you mean radio.carrier_hz?"),
        ("[aray]\nelements = 8", "Did you mean array?"),
        ("[radio]\ncarrier_hz = 28", "Give the unit"),
        ("[radio]\ncarrier_hz = 28 GHz", "straight quotes"),
        ('[radio]\ncarrier_hz = "2,4 GHz"', "ambiguous"),
        ('[radio]\ncarrier_hz = "28 mm"', "not understood"),
        ("[radio]\ncarrier_hz = nan", "not understood"),
        ("[array]\nelements = true", "not understood"),
        ("[array]\nelements = 100000000", "256"),
        ("[array]\nelements = 4\n[analysis]\npaths = 12", "1 to 3 paths"),
        ("[analysis]\nsnapshots = 49", "link.pilot_symbols"),
        ('[analysis]\nestimators = ["fnl"]', "Did you mean 'fml'"),
        ("[reference]\nangle_deg = 140", "front from back"),
        ("[emulator.user]\nbearing_deg = -91", "emulator.user.bearing_deg is -91"),
        ("[reference]\nelevation_deg = 91", "90"),
        ("[reference]\nelevation_deg = 5\nsplitter = true", "a splitter has no"),
        ("array = 3", "must be a table"),
        ("version = 2", "Upgrade"),
        ("a = " + "[" * 5000, "nests"),
        ("a." * 5000 + "a = 1", "nests"),
        ("#" * 300_000, "over 256 kB"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes_get_their_mend(tmp_path, text, words):
    with pytest.raises(testbed.InputError) as refusal:
        load(tmp_path, text)
    assert words in str(refusal.value)


def test_bearings_go_all_round_a_placed_array(tmp_path):
    config = load(
        tmp_path,
        "array.positions_m = [[0, 0], [1, 0], [0, 1]]\nanalysis.user_angle_deg = 180\n"
        "emulator.scene.bearings_deg = [-170, 0, 95, 140]",
    )
    assert (config.analysis.user_angle_deg, config.emulator.scene.bearings_deg[0]) == (180, -170)


def test_every_mistake_is_listed_at_once(tmp_path):
    with pytest.raises(testbed.InputError, match=r"(?s)array.elements is 1.*link.pilots is mute"):
        load(tmp_path, '[array]\nelements = 1\n[link]\npilots = "mute"')


@given(st.floats(1e-3, 1e12))
def test_a_formatted_frequency_parses_back(value):
    assert units.FREQUENCY.parse(format_hz(value)) == pytest.approx(value, rel=1e-8)


@given(st.integers(0, 900), st.integers(0, 30), st.binary(max_size=12))
def test_a_mangled_file_loads_or_is_refused_in_words(tmp_path_factory, at, cut, junk):
    content = preset_text("emulator").encode()
    try:
        outcome = load(
            tmp_path_factory.mktemp("mangled"), content[:at] + junk + content[at + cut :]
        )
    except testbed.InputError as error:
        outcome = str(error)
    assert isinstance(outcome, testbed.Config) or "rig.toml" in outcome
