"""These presets say where to start on each real radio."""

from dataclasses import dataclass, replace

PILOTS = 'pilots = "cancel"             # Or "muted": the user is silent in the pilot slot.\n'
NR = """\
waveform = "nr"               # See `testbed docs nr`.

[nr]
subcarrier_spacing_hz = "30 kHz"
carrier_blocks = 11           # A 5 MHz channel.
first_block = 0
blocks = 11
mcs = 10
mcs_table = 1
cell_id = 1
rnti = 1
dmrs_additional_position = 1
cdm_groups_without_data = 2
phase_term = true             # False if an outside generator leaves out TS 38.211, 5.4.
"""


_NARROW = f"""{PILOTS}\
fft_size = 256                # At this rate, these keep a block narrow.
cyclic_prefix = 32
blocks = 4
block_subcarriers = 12
data_symbols = 14
"""
_CABLES = "# The signal is wider than any licence-free band here. Send it through cables only.\n"
_PROFILE = "# Load the board's profile for this rate first: see `testbed docs radios-adi`.\n"
_CLOCK = 'clock = "internal"            # Or "external" for a 10 MHz reference, or "gpsdo".\n'


@dataclass(frozen=True)
class Preset:
    """A Preset fills in the template. None takes the board's own title, channels or address.

    transmit_gain_db: None leaves it out, which means the lowest on every radio. A preset never
        says 0, which is the lowest on a USRP and full power on an ADI board.
    radio, link: further lines for those tables.
    """

    model: str
    gain_db: int
    transmit_gain_db: int | None = None
    rate: str = "3.84 MHz"
    carrier: str = "2.45 GHz"
    radio: str = ""
    link: str = PILOTS
    title: str | None = None
    elements: int | None = None
    address: str | None = None


# The transmit gains suit 40 dB of loss from a port to each input, as `testbed docs bench` advises.
_AD9361 = Preset("ad9361", 30, -13)
_ZU11EG = Preset("adrv9009-zu11eg", 30, -5, "245.76 MHz", "3.2 GHz", _CABLES, _NARROW, elements=4)
_B210 = Preset("b210", 30, 40, radio=_CLOCK)
_X310 = Preset("x310-ubx", 20, rate="5 MHz", radio=_CLOCK)
PRESETS = {
    "ad9361": _AD9361,
    "fmcomms5": replace(_AD9361, model="fmcomms5"),
    "quadmxfe": Preset("quadmxfe", 0, -6, "250 MHz", "3.2 GHz", _CABLES, _NARROW),
    "adrv9009-zu11eg": _ZU11EG,
    "adrv9009-fmcomms8": replace(
        _ZU11EG,
        title="ADRV9009-ZU11EG with an FMComms8",
        elements=8,
        rate="122.88 MHz",
        transmit_gain_db=-8,
        radio=_PROFILE + _CABLES,
    ),
    "nr-ad9361": replace(_AD9361, rate="7.68 MHz", transmit_gain_db=-10, link=NR),
    "b200": Preset("b200", 30, carrier="28 GHz", radio=_CLOCK),
    "b200mini": Preset("b200mini", 30, carrier="28 GHz", radio=_CLOCK),
    "b210": _B210,
    "x310-ubx": _X310,
    "x310-twinrx": replace(
        _X310,
        model="x310-twinrx",
        gain_db=60,
        radio=_CLOCK
        + "lo_sharing = true             # Needs the LO cables between the two boards.\n",
    ),
    "x310-array": replace(
        _X310,
        title="Two USRP X310 with UBX, as one array",
        elements=4,
        address="addr0=192.168.10.2,addr1=192.168.20.2",
        radio='clock = "external"            # Every motherboard needs the same 10 MHz and PPS.\n',
    ),
    "n310": Preset(
        "n310",
        40,
        20,
        radio=_CLOCK
        + "lo_sharing = false            # An external LO: see `testbed docs radios-usrp`.\n",
    ),
    "n320": Preset("n320", 30, radio=_CLOCK),
    "n321": Preset("n321", 30, radio=_CLOCK),
    "x410": Preset("x410", 30, radio=_CLOCK),
    "nr-b210": replace(_B210, rate="7.68 MHz", link=NR),
}
