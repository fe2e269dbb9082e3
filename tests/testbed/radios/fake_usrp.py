"""A strict stand-in for MultiUSRP and its streamers, fed by the emulator.

All that crosses it is of the real `uhd.types`, and each call is first held against the real
binding's signature. It refuses or reproduces what real radios do to a careless caller.
"""

import ast
import re
import threading
import time
from collections import deque

import numpy as np

from testbed.emulator.bench import Bench
from testbed.emulator.streams import Purpose, generator

PACKET = 508
BOARDS = {
    "b210": ("b200", "B210", "FE-RX2", 2, {"TX/RX", "RX2"}),
    "x310-ubx": ("x300", "X310", "UBX RX", 2, {"TX/RX", "RX2"}),
    "x310-twinrx": ("x300", "X310", "TwinRX RX0", 4, {"RX1", "RX2"}),
    "n310": ("n3xx", "ni-n3xx-31E00AC", "Magnesium", 4, {"TX/RX", "RX2"}),
    "x410": ("x4xx", "x410", "0", 4, {"TX/RX0", "RX1"}),
}


def _fits(value, annotation):
    plain = {"int": int, "float": (int, float), "str": str, "bool": bool, "object": object}
    if annotation in plain:
        return isinstance(value, plain[annotation]) and (
            annotation in ("bool", "object")
        ) >= isinstance(value, bool)
    wanted = re.split(r"[.:]", annotation)[-1].removesuffix("_t")
    return wanted in [kind.__name__ for kind in type(value).__mro__]


def check_call(real_class, name, arguments):
    """The binding's signatures are only in its docstrings; `create_autospec` accepts anything."""
    for listed in re.findall(rf"{name}\(self: [^,)]+(.*)\) ->", getattr(real_class, name).__doc__):
        parameters = re.findall(r", \w+: ([\w.:]+)( = )?", listed)
        required = sum(not default for _, default in parameters)
        if required <= len(arguments) <= len(parameters) and all(
            _fits(value, annotation)
            for value, (annotation, _) in zip(arguments, parameters, strict=False)
        ):
            return
    raise TypeError(f"{name}{arguments} fits no signature of the binding")


class Checked:
    """Passes on only the calls that the real class would accept, and notes their names."""

    def __init__(self, fake, real_class, calls):
        self._fake, self._real_class, self._calls = fake, real_class, calls

    def __getattr__(self, name):
        def call(*arguments):
            check_call(self._real_class, name, arguments)
            self._calls.append(name)
            return getattr(self._fake, name)(*arguments)

        return call


def called_methods(source):
    """The names of the attributes taken from anything called usrp or streamer."""
    return {
        node.attr
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and re.search(r"^(self\._)?(usrp|streamer)$", ast.unparse(node.value))
    }


class Lab:
    """The bench and its clock, which outlast a connection. Set its attributes to make faults.

    faults: for each coming burst None, or an error code's name, "out_of_sequence", "wrong_time"
        or "unplugged".
    """

    def __init__(self, uhd, config, monkeypatch):
        self.uhd, self.config, self.model = uhd, config, config.radio.model
        self.bench, self.rng = Bench(config, 1), generator(1, Purpose.CONNECTION)
        self.now, self.calls, self.faults, self.devices = 100.0, [], deque(), []
        self.unlocked_board = self.board_without_pps = self.unlocked_lo = None
        self.latency_s, self.transmit_events, self.on_air = 0.001, deque(), False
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
        monkeypatch.setattr("testbed.radios.usrp.setup.time", self)

    def sleep(self, seconds):
        self.now += seconds

    def _open(self, arguments):
        self.devices.append(Usrp(self, dict(pair.split("=") for pair in arguments.split(","))))
        return Checked(self.devices[-1], self.real_classes[0], self.calls)


class Usrp:
    def __init__(self, lab, arguments):
        kind, self.name, self.subdev_name, self.per_board, self.antennas = BOARDS[lab.model]
        if arguments["type"] != kind:
            raise RuntimeError("LookupError: KeyError: No devices found")
        self.boards = sum(bool(re.fullmatch(r"(addr|serial)\d*", key)) for key in arguments)
        assert self.boards, "UHD would broadcast"
        self.lab, self.types, self.arguments = lab, lab.uhd.types, arguments
        self.clock_hz = float(
            arguments.get("master_clock_rate", 245.76e6 if kind == "x4xx" else 200e6)
        )
        assert kind != "b200" or self.clock_hz <= 30.72e6
        count = self.boards * self.per_board
        self.specs, self.sources, self.rate, self.transmit_rate = {}, {}, 1e6, 1e6
        self.gains, self.tuned, self.tune_times = [0.0] * count, [0.0] * count, [None] * count
        self.antenna, self.agc = ["CAL"] * count, [kind == "b200"] * count
        self.transmit_gains, self.transmit_tuned = {}, {}
        self.lo_sources, self.exporting, self.manual = {}, set(), {}
        self.command_time = self.zero = self.receiver = self.transmitter = None
        self.polls = 0

    def _sensor(self, locked):
        return self.types.SensorValue("lock", bool(locked), "locked", "unlocked")

    def _coerced(self, rate):
        return self.clock_hz / max(round(self.clock_hz / rate), 1)

    def __getattr__(self, name):
        constants = {
            "get_num_mboards": self.boards,
            "get_mboard_name": self.name,
            "get_rx_subdev_name": self.subdev_name,
            "get_tx_num_channels": 0
            if "Twin" in self.subdev_name
            else self.boards * self.per_board,
            "get_rx_sensor_names": ["lo_locked"] * (self.name != "x410"),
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
        }
        if name in tables:
            return lambda channel=0: getattr(self, tables[name])[channel]
        return lambda *_: constants[name]

    def get_rx_num_channels(self):
        return sum(self.specs.get(board, 1) for board in range(self.boards))

    def get_usrp_rx_info(self, channel=0):
        return {"mboard_serial": f"F00{channel // self.per_board}"}

    def set_rx_subdev_spec(self, spec, board):
        assert not any(self.tuned), "the spec defines the channel numbers, so it comes first"
        if len(spec.to_string().split()) > self.per_board:
            raise RuntimeError("IndexError: no such front end")
        self.specs[board] = len(spec.to_string().split())

    def set_clock_source(self, source):
        self.sources["clock"] = source

    def set_time_source(self, source):
        self.sources["time"] = source

    def get_mboard_sensor(self, name, board=0):
        self.polls += 1  # Locking takes a while.
        return self._sensor(
            name == "ref_locked" and self.polls > 3 and board != self.lab.unlocked_board
        )

    def get_rx_sensor(self, name, channel=0):
        if name not in self.get_rx_sensor_names():
            raise RuntimeError("LookupError: Path not found in tree")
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
        if self.name != "B210":
            raise RuntimeError("NotImplementedError: no AGC")
        self.agc[channel] = on

    def set_rx_antenna(self, name, channel=0):
        if name not in self.antennas:
            raise ValueError(f"no antenna {name}")
        self.antenna[channel] = name

    def set_tx_antenna(self, name, channel=0):
        assert name in self.antennas

    def set_rx_gain(self, gain, channel=0):
        self.gains[channel] = (
            self.gains[channel] if self.agc[channel] else float(min(round(gain), 76))
        )

    def set_tx_gain(self, gain, channel=0):
        self.transmit_gains[channel] = gain

    def set_rx_lo_source(self, source, name, channel):
        self.lo_sources[channel] = source

    def set_rx_lo_export_enabled(self, on, name, channel):
        self.exporting.add(channel)

    def set_time_unknown_pps(self, time_spec):
        if self.lab.board_without_pps == 0:
            raise RuntimeError("Board 0 may not be getting a PPS signal!")
        assert self.boards == 1 or self.sources.get("time") == "external"
        self.lab.now += 1.5
        self.zero = self.lab.now - time_spec.get_real_secs()

    def get_time_last_pps(self, board=0):
        return self.types.TimeSpec(
            float(int(self.lab.now - self.zero)) + 0.003 * (board == self.lab.board_without_pps)
        )

    def get_time_now(self):
        before, self.lab.now = self.lab.now, self.lab.now + self.lab.latency_s
        return self.types.TimeSpec(before - self.zero)

    def set_command_time(self, time_spec):
        self.command_time = self.zero + time_spec.get_real_secs()

    def clear_command_time(self):
        self.command_time = None

    def set_rx_freq(self, request, channel=0):
        result = self.types.TuneResult()
        self.manual[channel] = (
            request.dsp_freq_policy == self.types.TuneRequestPolicy.manual and request.dsp_freq
        )
        self.tuned[channel] = min(request.target_freq, 6e9) + 2.3  # The mixer's resolution.
        result.actual_rf_freq, result.actual_dsp_freq = self.tuned[channel] + 500, 500.0
        self.tune_times[channel] = self.command_time
        return result

    def set_tx_freq(self, request, channel=0):
        self.transmit_tuned[channel] = min(request.target_freq, 6e9) + 2.3

    def get_rx_stream(self, arguments):
        assert self.receiver is None, "streamers that come and go crash UHD"
        assert self.command_time is None
        channels, front_end = list(arguments.channels), self.lab.bench.front_end
        assert channels
        assert all(self.tuned[n] and self.antenna[n] in self.antennas for n in channels)
        front_end.gains_db = (
            np.array([self.gains[n] for n in channels]) - self.lab.config.radio.gain_db
        )
        front_end.relock(self.lab.rng)
        times = {self.tune_times[n] for n in channels}
        sharing = self.lo_sources == {0: "internal", 1: "companion", 2: "external", 3: "external"}
        sharing &= self.exporting == {0} and all(self.manual[n] == 500 for n in channels[1:])
        if len(times) > 1 or None in times or ("Twin" in self.subdev_name and not sharing):
            front_end.lock_phases += self.lab.rng.uniform(0, 2 * np.pi, len(channels))
        self.receiver = RxStreamer(self, len(channels))
        return Checked(self.receiver, self.lab.real_classes[1], self.lab.calls)

    def get_tx_stream(self, arguments):
        assert self.transmitter is None
        ports = list(arguments.channels)
        assert self.name != "B210" or self.receiver is None or len(ports) == self.receiver.channels
        self.transmitter = TxStreamer(self, ports)
        return Checked(self.transmitter, self.lab.real_classes[2], self.lab.calls)


class RxStreamer:
    def __init__(self, usrp, channels):
        self.usrp, self.lab, self.channels, self.packets = usrp, usrp.lab, channels, deque()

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
            raise RuntimeError("EnvironmentError: IOError: Block ctrl no response packet")
        if due < lab.now or fault == "late":
            self.packets.append(("late", lab.now, None))
            return
        assert all(due >= (at or 0) for at in usrp.tune_times), "the tune has yet to happen"
        samples = lab.bench.render(round(due * usrp.rate), command.num_samps)
        samples = samples.conj() if lab.config.radio.inverted else samples
        shift = 1e-3 * (fault == "wrong_time")
        packets = [
            ("none", due + shift + at / usrp.rate, samples[:, at : at + PACKET])
            for at in range(0, command.num_samps, PACKET)
        ]
        if fault not in (None, "wrong_time"):
            packets.insert(1, (fault, due, None))  # What follows it is still delivered.
        self.packets += packets

    def recv(self, buffer, metadata, timeout=0.1):
        assert buffer.dtype == np.complex64, "UHD does not check this, and writes past the end"
        assert buffer.shape[0] == self.channels
        codes, lab = self.usrp.types.RXMetadataErrorCode, self.lab
        if not self.packets or self.packets[0][1] > lab.now + timeout:
            lab.now, metadata.error_code = lab.now + timeout, codes.timeout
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
    """Takes only part of each buffer, and insists that what follows continues the first."""

    def __init__(self, usrp, ports):
        self.usrp, self.lab, self.ports = usrp, usrp.lab, ports
        self.loop, self.position, self.acknowledge = None, 0, False

    def send(self, buffer, metadata, timeout=0.1):
        assert buffer.dtype == np.complex64
        assert buffer.flags.c_contiguous
        assert threading.current_thread() is not threading.main_thread()
        lab = self.lab
        if metadata.end_of_burst:
            self.loop, self.acknowledge, lab.on_air = None, True, False
            lab.bench.transmit()
            return buffer.shape[1]
        assert metadata.start_of_burst == metadata.has_time_spec == (self.loop is None)
        if self.loop is None:
            self.loop, self.position, lab.on_air = buffer.copy(), 0, True
            assert abs(buffer.view(np.float32)).max() <= 1
            rows = dict(
                zip(self.ports, buffer.conj() if lab.config.radio.inverted else buffer, strict=True)
            )
            lab.bench.transmit(rows.get(0), rows.get(1))
        count = min(buffer.shape[1], 30001)
        assert np.array_equal(buffer[:, :count], self.loop[:, self.position :][:, :count])
        self.position = (self.position + count) % self.loop.shape[1]
        time.sleep(0.002)
        return count

    def recv_async_msg(self, message, timeout=0.1):
        codes = self.usrp.types.TXMetadataEventCode
        if self.lab.transmit_events:
            message.event_code = getattr(codes, self.lab.transmit_events.popleft())
            return True
        message.event_code, found, self.acknowledge = codes.burst_ack, self.acknowledge, False
        return found
