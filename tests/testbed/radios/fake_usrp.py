"""This module is a strict stand-in for MultiUSRP and its streamers, fed by the emulator.

All that crosses it is of the real `uhd.types`, and each call is first held against the real
binding's signature. It refuses or reproduces what real radios do to a careless caller. A file
named in a comment is under host/lib in UHD 4.6.
"""

import ast
import re
import threading
import time
import weakref
from collections import deque
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from testbed.emulator.bench import Bench
from testbed.emulator.streams import Purpose, generator
from tests.testbed.radios.fake_gpio import Gpio

PACKET = 508
FPGA_IMAGES = {name: f"usrp_{name}_fpga.bin" for name in ("b200", "b200mini", "b210")}
UNPLUGGED = "EnvironmentError: IOError: Block ctrl no response packet"


class Board(NamedTuple):
    """A Board holds the facts of one fake model.

    clocks_hz: the default first. level_gain_db: the transmit gain of the emulator's levels.
    """

    kind: str
    name: str
    subdev_name: str
    channels: int
    antennas: tuple
    clocks_hz: tuple
    range_hz: tuple
    top_gain_db: float
    top_transmit_gain_db: float
    level_gain_db: float


_RX2, _TWIN, _ZBX = ("TX/RX", "RX2"), ("RX1", "RX2"), ("TX/RX0", "RX1")
_N310_CLOCKS = (125e6, 122.88e6, 153.6e6)
_X310_CLOCKS = (200e6, 184.32e6)
_N320 = Board("n3xx", "n320", "Rhodium", 2, _RX2, (245.76e6, 200e6, 250e6), (1e6, 6e9), 60, 60, 0)
#: How late a B200-series radio stamps a burst, by its decimation; and after a reset. It stamps a
#: sample as it leaves the decimator (new_rx_framer.v), whose half-band filters keep the last burst.
LATE_SAMPLES, FIRST_LATE_SAMPLES, STALE_SAMPLES = {1: 7, 2: 15, 4: 13, 8: 7, 16: 4, 32: 2}, 48, 35
BOARDS = {
    "b210": Board("b200", "B210", "FE-RX2", 2, _RX2, (16e6,), (50e6, 6e9), 76, 89.75, 40),
    "b200": Board("b200", "B200", "FE-RX1", 1, _RX2, (16e6,), (50e6, 6e9), 76, 89.75, 40),
    "b200mini": Board("b200", "B200mini", "FE-RX1", 1, _RX2, (16e6,), (50e6, 6e9), 76, 89.75, 40),
    "n320": _N320,
    "n321": _N320,
    "x310-ubx": Board("x300", "X310", "UBX RX", 2, _RX2, _X310_CLOCKS, (10e6, 6e9), 31.5, 31.5, 0),
    "x310-twinrx": Board("x300", "X310", "TwinRX RX0", 4, _TWIN, (200e6,), (10e6, 6e9), 93, 0, 0),
    "n310": Board("n3xx", "n310", "Magnesium", 4, _RX2, _N310_CLOCKS, (1e6, 6e9), 75, 65, 20),
    "x410": Board("x4xx", "x410", "0", 4, _ZBX, (245.76e6, 250e6), (1e6, 8e9), 60, 60, 0),
}


def _fits(value, annotation):
    plain = {"int": int, "float": (int, float), "str": str, "bool": bool, "object": object}
    plain["List"] = list
    if annotation in plain:
        return isinstance(value, plain[annotation]) and (
            annotation in ("bool", "object")
        ) >= isinstance(value, bool)
    wanted = re.split(r"[.:]", annotation)[-1].removesuffix("_t")
    return wanted in [kind.__name__ for kind in type(value).__mro__]


def check_call(real_class, name, arguments):
    """Raise TypeError unless the arguments fit a signature of the real binding's method.

    The signatures are only in its docstrings, so `create_autospec` accepts anything.
    """
    for listed in re.findall(rf"{name}\(self: [^,)]+(.*)\) ->", getattr(real_class, name).__doc__):
        parameters = re.findall(r", \w+: ([\w.:]+)(?:\[\w+\])?( = )?", listed)
        required = sum(not default for _, default in parameters)
        if required <= len(arguments) <= len(parameters) and all(
            _fits(value, annotation)
            for value, (annotation, _) in zip(arguments, parameters, strict=False)
        ):
            return
    raise TypeError(f"{name}{arguments} fits no signature of the binding")


class Checked:
    """A Checked passes on only the calls that the real class would accept, and notes their names.

    The device lives for as long as one of these does.
    """

    def __init__(self, fake, real_class, device):
        self._fake, self._real_class, self._device = fake, real_class, device
        device.handles.add(self)

    def __getattr__(self, name):
        def call(*arguments):
            check_call(self._real_class, name, arguments)
            self._device.lab.calls.append(name)
            if self._device.unplugged:
                raise RuntimeError(UNPLUGGED)
            self._device.keep_time()
            return getattr(self._fake, name)(*arguments)

        return call


def called_methods(source):
    """Return the names of the attributes taken from anything called usrp or streamer."""
    return {
        node.attr
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and re.search(r"^(self\._)?(usrp|streamer)$", ast.unparse(node.value))
    }


class Lab:
    """A Lab holds the bench and its clock across connections. Its attributes make faults.

    faults: for each coming burst None, or an error code's name, "out_of_sequence", "wrong_time",
        "unplugged", "hiccup" for a short pause in the packets, or "starved" for a transmitter that
        runs dry during that burst.
    images: the files that the computer has. refusal: what UHD says in place of opening.
    gpio_stalls: the seconds by which timed GPIO commands come late. refused_gpio: an attribute
        that cannot be written, and whether that is when a bit is set.
    """

    def __init__(self, uhd, config, monkeypatch):
        self.uhd, self.config, self.model = uhd, config, config.radio.model
        self.bench, self.rng = Bench(config, 1), generator(1, Purpose.CONNECTION)
        self.now, self.calls, self.faults, self.devices = 100.0, [], deque(), []
        self.unlocked_board = self.board_without_pps = self.unlocked_lo = None
        self.latency_s, self.transmit_events, self.on_air = 0.001, deque(), False
        self.images, self.usb_version = {"usrp_b200_fw.hex", *FPGA_IMAGES.values()}, 3
        self.refusal, self.wedged, self.late_events = None, False, deque()
        self.has_replay, self.has_pps, self.second_model = True, True, None
        self.gpio_stalls, self.refused_gpio = [], None
        self.real_classes = uhd.usrp.MultiUSRP, uhd.usrp.RXStreamer, uhd.usrp.TXStreamer
        # The real fields are read-only, so subclasses shadow them.
        fields = {
            "error_code": None,
            "time_spec": None,
            "has_time_spec": False,
            "out_of_sequence": False,
        }
        monkeypatch.setattr(
            uhd.types, "RXMetadata", type("RXMetadata", (uhd.types.RXMetadata,), fields)
        )
        message = type("TXAsyncMetadata", (uhd.types.TXAsyncMetadata,), {"event_code": None})
        monkeypatch.setattr(uhd.types, "TXAsyncMetadata", message)
        monkeypatch.setattr(uhd.usrp, "MultiUSRP", self._open)
        self.replay_class = uhd.rfnoc.ReplayBlockControl
        monkeypatch.setattr(uhd.rfnoc, "RfnocGraph", self._graph)
        monkeypatch.setattr(uhd.rfnoc, "ReplayBlockControl", lambda block: block)
        monkeypatch.setattr(uhd, "find_image_path", self._find_image)
        monkeypatch.setattr("testbed.radios.usrp.waiting.time", self)
        monkeypatch.setattr("testbed.radios.usrp.computer.ROOT", Path(__file__))  # No tables.

    def sleep(self, seconds):
        self.now += seconds

    def perf_counter(self):
        return self.now

    def _find_image(self, name, folders):
        if name not in self.images:
            raise RuntimeError(f"EnvironmentError: IOError: Could not find path for image: {name}")
        return name

    def _open(self, text):
        arguments = dict(pair.split("=") for pair in text.split(","))
        model = self.second_model if "SECOND" in text else self.model
        usb = model in FPGA_IMAGES
        # b200_impl.cpp only logs that the firmware is missing, and then finds nothing.
        if arguments["type"] != BOARDS[model].kind or (
            usb and "usrp_b200_fw.hex" not in self.images
        ):
            raise RuntimeError("LookupError: KeyError: No devices found for ----->")
        if self.refusal:
            raise RuntimeError(self.refusal)
        if usb:
            self._find_image(FPGA_IMAGES[model], "")
        # device.cpp hands back a device that is still alive, whatever has become of its link.
        alive = [one for one in self.devices if one.handles and one.arguments == arguments]
        if not alive:
            self.devices.append(Usrp(self, arguments, model))
        device = (alive or self.devices)[-1]
        return Checked(device, self.real_classes[0], device)

    def _graph(self, text):
        """rfnoc_graph.cpp hands back the graph of a device that is open."""
        arguments = dict(pair.split("=") for pair in text.split(","))
        (device,) = (one for one in self.devices if one.handles and one.arguments == arguments)
        block = Checked(device.replay, self.replay_class, device)
        return SimpleNamespace(find_blocks=lambda name: [name], get_block=lambda _: block)

    def send(self, usrp, ports, loops):
        """Put those (ports, samples) on the air at the gains that are set, or None for nothing."""
        self.on_air = loops is not None
        if loops is None:
            self.bench.transmit()
            return
        assert abs(loops.view(np.float32)).max() <= 1
        gains_db = np.array([usrp.transmit_gains[port] for port in ports])
        sent = loops * 10 ** ((gains_db[:, None] - usrp.board.level_gain_db) / 20)
        sent = sent.conj() if self.config.radio.inverted else sent
        self.bench.transmit_from_ports(dict(zip(ports, sent, strict=True)).get)


class Tree:
    def __init__(self, values):
        self.exists = values.__contains__
        self.access_str = lambda path: self._access(values[path], str)
        self.access_int = lambda path: self._access(values[path], int)

    def _access(self, value, kind):
        assert type(value) is kind
        return SimpleNamespace(get=lambda: value)


class Usrp:
    def __init__(self, lab, arguments, model):
        self.board = board = BOARDS[model]
        self.usb, self.replay = model in FPGA_IMAGES, Replay(self, lab)
        self.name, self.per_board, self.antennas = board.name, board.channels, board.antennas
        self.twin = "Twin" in board.subdev_name
        self.boards = sum(bool(re.fullmatch(r"(addr|serial)\d*", key)) for key in arguments)
        assert self.boards, "UHD would broadcast"
        self.lab, self.types, self.arguments = lab, lab.uhd.types, arguments
        self.handles, self.unplugged = weakref.WeakSet(), False
        self.clock_hz = float(arguments.get("master_clock_rate", board.clocks_hz[0]))
        assert self.usb or self.clock_hz in board.clocks_hz
        # x300_clock_ctrl.cpp divides its VCO by a whole number, which gives 20 MHz only at 200 MHz.
        assert "dboard_clock_rate" not in arguments or self.clock_hz == 200e6
        count = self.boards * self.per_board
        self.specs, self.sources, self.rate, self.transmit_rate = {}, {}, 1e6, 1e6
        self.gains, self.tuned, self.tune_times = [0.0] * count, [0.0] * count, [None] * count
        self.antenna, self.agc = ["CAL"] * count, [self.usb] * count
        # As another program may have left them.
        self.transmit_gains = dict.fromkeys(range(0 if self.twin else count), 25.0)
        self.transmit_tuned = dict.fromkeys(self.transmit_gains, 1e9)
        self.lo_sources, self.exporting, self.manual = {}, set(), {}
        self.command_time = self.zero = self.receiver = self.transmitter = self.step = None
        self.polls, self.mimo, self.retuned = 0, False, False
        self.sign_for_hz, self.signed_at = [1e9] * count, [None] * count
        self.gpio = Gpio(self)

    def keep_time(self):
        if self.step is not None and self.lab.now >= self.step[0]:
            self.zero, self.step = self.step[1], None

    def _enable(self, channels):
        """b200_impl.cpp: going to two channels upsets the time, which a later PPS sets again."""
        if self.name != "B210" or channels < 2:
            return
        assert self.clock_hz <= 30.72e6
        if not self.mimo and self.zero is not None:
            self.step, self.zero = (self.lab.now + 1, self.zero), self.zero + 3e-4
        self.mimo = True

    def mirrored(self, channel):
        """A TwinRX's first LO changes sides at 5.1 GHz, and the IF's sign must follow it."""
        return self.twin and (self.tuned[channel] > 5.1e9) != (self.sign_for_hz[channel] > 5.1e9)

    def _resolve_signs(self, channel):
        """twinrx_experts.cpp: both channels of a board at once, and once for each command time."""
        for each in (channel & ~1, channel | 1)[: self.per_board]:
            if self.command_time is None or self.signed_at[each] != self.command_time:
                self.sign_for_hz[each] = self.tuned[each] or 1e9
                self.signed_at[each] = self.command_time

    def _sensor(self, locked):
        return self.types.SensorValue("lock", bool(locked), "locked", "unlocked")

    def _coerced(self, rate):
        return self.clock_hz / max(round(self.clock_hz / rate), 1)

    def __getattr__(self, name):
        if "_gpio_" in name:
            return getattr(self.gpio, name)
        constants = {
            "get_num_mboards": self.boards,
            "get_mboard_name": self.name,
            "get_rx_subdev_name": self.board.subdev_name,
            "get_tx_num_channels": len(self.transmit_gains),
            "get_rx_sensor_names": ["lo_locked", "temp"],
            "get_mboard_sensor_names": ["ref_locked", "gps_locked", "gps_gpgga", "fan"],
            "get_rx_antennas": list(self.antennas),
            "get_rx_freq_range": self.types.MetaRange(*self.board.range_hz),
            "get_rx_gain_range": self.types.MetaRange(0, self.board.top_gain_db),
            "get_tx_freq_range": self.types.MetaRange(*self.board.range_hz),
            "get_tx_gain_range": self.types.MetaRange(0, self.board.top_transmit_gain_db),
            "get_master_clock_rate": self.clock_hz,
            "get_clock_source": self.sources.get("clock"),
            "get_time_source": self.sources.get("time"),
            "get_rx_rate": self.rate,
            "get_tx_rate": self.transmit_rate,
        }
        tables = {
            "get_rx_gain": "gains",
            "get_rx_freq": "tuned",
            "get_rx_antenna": "antenna",
            "get_tx_freq": "transmit_tuned",
            "get_tx_gain": "transmit_gains",
        }
        if name in tables:
            return lambda channel=0: getattr(self, tables[name])[channel]
        return lambda *_: constants[name]

    def get_rx_num_channels(self):
        return sum(self.specs.get(board, 1) for board in range(self.boards))

    def get_usrp_rx_info(self, channel=0):
        serial = f"F00{channel // self.per_board}"
        return {"mboard_serial": serial, "rx_subdev_name": self.board.subdev_name}

    def get_tree(self):
        values = {f"/mboards/{board}/fpga_version": "16.0" for board in range(self.boards)}
        usb = {"/mboards/0/usb_version": self.lab.usb_version, "/mboards/0/fw_version": "8.0"}
        replay = {"/blocks/0/Replay#0": ""} if self.lab.has_replay else {}
        return Tree(values | (usb if self.usb else replay))

    def set_rx_subdev_spec(self, spec, board):
        assert not any(self.tuned), "the spec defines the channel numbers, so it comes first"
        if len(spec.to_string().split()) > self.per_board:
            raise RuntimeError("LookupError: IndexError: no such front end")
        self.specs[board] = len(spec.to_string().split())

    def set_clock_source(self, source):
        if source == "gpsdo":
            raise RuntimeError("LookupError: KeyError: unknown source: gpsdo")
        self.sources["clock"] = source

    def set_time_source(self, source):
        if self.name == "B200mini" and source == self.sources["clock"] == "external":
            raise RuntimeError("ValueError: external reference cannot be both")  # b200_impl.cpp
        self.sources["time"] = source

    def get_mboard_sensor(self, name, board=0):
        assert name != "gps_gpgga", "it is slow, and tells where the lab is"
        if name == "fan":
            raise RuntimeError("RuntimeError: Error during RPC call to `get_mb_sensor'")
        self.polls += 1  # Locking takes a while.
        return self._sensor(
            name == "ref_locked" and self.polls > 3 and board != self.lab.unlocked_board
        )

    def get_rx_sensor(self, name, channel=0):
        if name not in self.get_rx_sensor_names():
            raise RuntimeError("LookupError: Path not found in tree")
        if name == "temp":
            return self.types.SensorValue("temp", 41.5, "C", "%.1f")
        own = (
            self.lo_sources.get(channel, self.arguments.get("rx_lo_source", "internal"))
            == "internal"
        )
        settled = self.lab.now >= (self.tune_times[channel] or 0)
        return self._sensor(own and settled and channel != self.lab.unlocked_lo)

    def set_rx_rate(self, rate):
        self.rate = self._coerced(rate)

    def set_tx_rate(self, rate):
        self.transmit_rate = self._coerced(rate)

    def set_rx_agc(self, on, channel=0):
        if not self.usb:
            raise RuntimeError("NotImplementedError: no AGC")
        self.agc[channel] = on

    def set_rx_antenna(self, name, channel=0):
        if name not in self.antennas:  # The binding turns each of UHD's errors into RuntimeError.
            ubx = f"AssertionError: assertion failed:\n  {name} is not a valid ubx rx antenna name."
            other = f"ValueError: unknown RX antenna option: {name}"
            raise RuntimeError(ubx if "UBX" in self.board.subdev_name else other)
        self.antenna[channel] = name

    def set_tx_antenna(self, name, channel=0):
        assert name in self.antennas

    def set_rx_gain(self, gain, channel=0):
        if not self.agc[channel]:
            self.gains[channel] = float(np.clip(round(gain), 0, self.board.top_gain_db))

    def set_tx_gain(self, gain, channel=0):
        assert channel in self.transmit_gains
        self.transmit_gains[channel] = float(np.clip(gain, 0, self.board.top_transmit_gain_db))

    def set_rx_lo_source(self, source, name, channel):
        self.lo_sources[channel] = source

    def set_rx_lo_export_enabled(self, on, name, channel):
        self.exporting.add(channel)

    def set_time_unknown_pps(self, time_spec):
        unwired = self.sources["time"] == "external" and not self.lab.has_pps
        if self.lab.board_without_pps == 0 or unwired:
            raise RuntimeError("Board 0 may not be getting a PPS signal!")
        assert self.boards == 1 or self.sources.get("time") == "external"
        self.lab.now += 1.5
        self.zero, self.step = self.lab.now - time_spec.get_real_secs(), None

    def get_time_last_pps(self, board=0):
        return self.types.TimeSpec(
            int(self.lab.now - self.zero)
            + 0.003 * (board == self.lab.board_without_pps)
            + 6e-8 * board  # Each takes the edge on its own clock, after its own cable.
        )

    def get_time_now(self):
        before, self.lab.now = self.lab.now, self.lab.now + self.lab.latency_s
        return self.types.TimeSpec(before - self.zero)

    def set_command_time(self, time_spec):
        self.command_time = self.zero + time_spec.get_real_secs()

    def clear_command_time(self):
        self.command_time = None

    def set_rx_freq(self, request, channel=0):
        if self.lab.wedged and self.command_time is not None:
            raise RuntimeError(
                "RfnocError: OpTimeout: Control operation timed out waiting for space in command "
                "buffer"
            )
        result = self.types.TuneResult()
        self.manual[channel] = (
            request.dsp_freq_policy == self.types.TuneRequestPolicy.manual and request.dsp_freq
        )
        self.tuned[channel], self.retuned = self._reached(request), True
        self._resolve_signs(channel)
        result.actual_rf_freq, result.actual_dsp_freq = self.tuned[channel] + 500, 500.0
        self.tune_times[channel] = self.command_time
        return result

    def set_tx_freq(self, request, channel=0):
        self.transmit_tuned[channel] = self._reached(request)

    def _reached(self, request):
        return float(np.clip(request.target_freq, *self.board.range_hz)) + 2.3  # The mixer's step.

    def settle(self, channels):
        """Tell the bench of the tuning, before the first samples that follow it."""
        assert self.command_time is None
        assert all(self.tuned[n] and self.antenna[n] in self.antennas for n in channels)
        if not self.retuned:
            return
        bench, radio, self.retuned = self.lab.bench, self.lab.config.radio, False
        off_hz = round(self.tuned[channels[0]] - radio.tuned_hz, -1) * (-1 if radio.inverted else 1)
        bench.tune(radio.carrier_hz + off_hz, self.rate)
        bench.detuning = -off_hz / self.rate if abs(off_hz) < self.rate / 2 else None
        front_end = bench.front_end
        front_end.gains_db = np.array([self.gains[n] for n in channels]) - radio.gain_db
        front_end.relock(self.lab.rng)
        times = {self.tune_times[n] for n in channels}
        sharing = self.lo_sources == {0: "internal", 1: "companion", 2: "external", 3: "external"}
        sharing &= self.exporting == {0} and all(self.manual[n] == 500 for n in channels[1:])
        if len(times) > 1 or None in times or (self.twin and not sharing):
            front_end.lock_phases += self.lab.rng.uniform(0, 2 * np.pi, len(channels))

    def get_rx_stream(self, arguments):
        assert self.receiver is None, "streamers that come and go crash UHD"
        assert arguments.channels
        self.receiver = RxStreamer(self, list(arguments.channels))
        self._enable(self.receiver.channels)
        return Checked(self.receiver, self.lab.real_classes[1], self)

    def get_tx_stream(self, arguments):
        assert self.transmitter is None
        ports = list(arguments.channels)
        if self.name == "B210" and self.receiver and len(ports) + self.receiver.channels == 3:
            raise RuntimeError("RuntimeError: b200: 2 RX 1 TX and 1 RX 2 TX not possible")
        buffered = "replay_buffered" in arguments.args.to_string()
        self.transmitter = self.replay.wired_to(ports) if buffered else TxStreamer(self, ports)
        self._enable(len(ports))
        return Checked(self.transmitter, self.lab.real_classes[2], self)


class RxStreamer:
    def __init__(self, usrp, numbers):
        self.usrp, self.lab, self.numbers, self.channels = usrp, usrp.lab, numbers, len(numbers)
        self.packets, self.late, self.is_first = deque(), False, True

    def issue_stream_cmd(self, command):
        usrp, lab = self.usrp, self.lab
        if not command.num_samps:
            return
        if command.stream_now and self.channels > 1:
            raise RuntimeError("Invalid recv stream command - stream now on multiple channels")
        due, fault = (
            usrp.zero + command.time_spec.get_real_secs(),
            lab.faults.popleft() if lab.faults else None,
        )
        if fault == "unplugged":
            usrp.unplugged, lab.on_air = True, False
            lab.bench.transmit()
            raise RuntimeError(UNPLUGGED)
        if fault == "starved":
            lab.late_events.append("underflow")
            fault = None
        if due < max(lab.now, usrp.gpio.blocked_until) or fault == "late":
            # rx_streamer_zero_copy.hpp tells of it only once recv() has timed out. A B210 does not.
            self.late = not usrp.usb
            self.packets += [] if self.late else [("late", lab.now, None)]
            return
        usrp.settle(self.numbers)
        assert all(due >= (at or 0) for at in usrp.tune_times), "the tune has yet to happen"
        if usrp.usb:
            late = LATE_SAMPLES.get(round(usrp.clock_hz / usrp.rate), 1)
            due += (FIRST_LATE_SAMPLES if self.is_first else late) / usrp.rate
        for device in lab.devices:
            device.replay.run_out(due)
        samples, self.is_first = lab.bench.render(round(due * usrp.rate), command.num_samps), False
        samples[:, : STALE_SAMPLES * usrp.usb] = 0.7
        samples = samples.conj() if lab.config.radio.inverted else samples
        mirrored = [usrp.mirrored(number) for number in self.numbers]
        samples[mirrored] = samples[mirrored].conj()
        shift = 1e-3 * (fault == "wrong_time")
        packets = [
            ("none", due + shift + at / usrp.rate, samples[:, at : at + PACKET])
            for at in range(0, command.num_samps, PACKET)
        ]
        if fault == "timeout":
            del packets[1:]
        elif fault == "hiccup":
            packets.insert(1, ("timeout", due, None))
        elif fault not in (None, "wrong_time"):
            packets.insert(1, (fault, due, None))  # What follows it is still delivered.
        self.packets += packets

    def recv(self, buffer, metadata, timeout=0.1):
        assert buffer.dtype == np.complex64, "UHD does not check this, and writes past the end"
        assert buffer.shape[0] == self.channels
        codes, lab = self.usrp.types.RXMetadataErrorCode, self.lab
        if not self.packets or self.packets[0][1] > lab.now + timeout:
            metadata.error_code = codes.late if self.late else codes.timeout
            lab.now, self.late = lab.now + timeout, False
            return 0
        code, due, samples = self.packets.popleft()
        metadata.out_of_sequence = code == "out_of_sequence"
        metadata.error_code = getattr(codes, "overflow" if metadata.out_of_sequence else code)
        if samples is None:
            lab.now += 0.05  # As long as a radio takes to start again.
            return 0
        count = min(samples.shape[1], buffer.shape[1])
        if count < samples.shape[1]:
            self.packets.appendleft((code, due + count / self.usrp.rate, samples[:, count:]))
        np.ascontiguousarray(buffer)[:, :count] = samples[:, :count]  # A slice is not filled.
        metadata.has_time_spec, metadata.time_spec = (
            True,
            self.usrp.types.TimeSpec(due - self.usrp.zero),
        )
        lab.now = max(lab.now, due + count / self.usrp.rate)
        return count


class TxStreamer:
    """A TxStreamer takes only part of each buffer, and insists that the next continues it."""

    def __init__(self, usrp, ports):
        self.usrp, self.lab, self.ports = usrp, usrp.lab, ports
        self.loop, self.position, self.acknowledge = None, 0, False

    def send(self, buffer, metadata, timeout=0.1):
        assert buffer.dtype == np.complex64
        assert buffer.flags.c_contiguous
        assert threading.current_thread() is not threading.main_thread()
        lab = self.lab
        if metadata.end_of_burst:
            self.loop, self.acknowledge = None, True
            lab.send(self.usrp, self.ports, None)
            return buffer.shape[1]
        assert metadata.start_of_burst == metadata.has_time_spec == (self.loop is None)
        if self.loop is None:
            self.loop, self.position = buffer.copy(), 0
            lab.send(self.usrp, self.ports, self.loop)
        count = min(buffer.shape[1], 30001)
        assert np.array_equal(buffer[:, :count], self.loop[:, self.position :][:, :count])
        self.position = (self.position + count) % self.loop.shape[1]
        time.sleep(0.002)
        return count

    def recv_async_msg(self, message, timeout=0.1):
        codes = self.usrp.types.TXMetadataEventCode
        # A sender that is starved of CPU time does not read its messages either.
        asking = threading.current_thread() is threading.main_thread()
        events = self.lab.late_events if asking else self.lab.transmit_events
        if events:
            message.event_code = getattr(codes, events.popleft())
            return True
        message.event_code, found, self.acknowledge = codes.burst_ack, self.acknowledge, False
        return found


class Replay:
    """A Replay is the block (replay_block_control.cpp) and the streamer that records into it.

    It plays by itself, whatever becomes of the computer, until its command runs out.
    """

    PORTS, MEMORY_BYTES, WORD_BYTES = 4, 2**30, 64

    def __init__(self, usrp, lab):
        self.usrp, self.lab, self.ports, self.recorded = usrp, lab, [], None
        self.commands, self.starts, self.ends_at = {}, [], None

    def wired_to(self, ports):
        self.ports = ports
        return self

    def send(self, buffer, metadata, timeout=0.1):
        assert (buffer.dtype, buffer.flags.c_contiguous) == (np.complex64, True)
        assert not self.commands, "the loop that plays would be overwritten"
        assert not any(self.usrp.transmit_gains[port] for port in self.ports), "it plays at once"
        if 4 * buffer.shape[1] % self.WORD_BYTES:
            raise RuntimeError("RuntimeError: Number of samples must be a multiple of 16")
        self.recorded = buffer.copy()
        return buffer.shape[1]

    def get_num_output_ports(self):
        return self.PORTS

    def get_play_size(self, port):
        used = port in self.ports and self.recorded is not None
        return 4 * self.recorded.shape[1] if used else self.MEMORY_BYTES

    def issue_stream_cmd(self, command, port):
        assert port not in self.commands, "it would wait behind the one that is playing"
        assert not command.stream_now, "the ports would not start together"
        assert command.num_samps % self.recorded.shape[1] == 0 < command.num_samps
        self.commands[port] = due = self.usrp.zero + command.time_spec.get_real_secs()
        assert due > self.lab.now
        if len(self.commands) == len(self.ports):
            assert len(set(self.commands.values())) == 1
            self.starts.append(command.time_spec.to_ticks(self.usrp.transmit_rate))
            self.ends_at = due + command.num_samps / self.usrp.transmit_rate
            self.lab.send(self.usrp, self.ports, self.recorded)

    def stop(self, port):
        self.commands.pop(port, None)
        self.ends_at = None
        self.lab.send(self.usrp, self.ports, None)

    def run_out(self, now):
        if self.ends_at is not None and now > self.ends_at:
            for port in self.ports:
                self.stop(port)

    def get_play_async_metadata(self, timeout=0.1):
        if not (self.lab.transmit_events and self.commands):
            return None
        codes = self.usrp.types.TXMetadataEventCode
        return SimpleNamespace(event_code=getattr(codes, self.lab.transmit_events.popleft()))
