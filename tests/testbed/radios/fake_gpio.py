"""This module is the fake USRP's GPIO, with an array on its pins that takes a beam's index.

A file named in a comment is under host/lib/usrp in UHD 4.6.
"""

#: Each kind's sources (x300_mb_controller.cpp; MPM's n3xx.py and x4xx_dio_control.py), of which the
#: last is the first radio block. A B200 has none to set (b200_impl.cpp).
SOURCES = {"b200": (), "x300": ("RFB", "RFA"), "n3xx": ("PS", "RF0"), "x4xx": ("PS", "DB0_RF0")}


class Gpio:
    """A Gpio holds the registers of the first radio block, as another program may have left them.

    switches: the lab's time and the index, for each change that the array saw.
    blocked_until: a timed command holds up those behind it (timed_cmd.dox).
    touched: a mask of every bit that was ever changed.
    """

    def __init__(self, usrp):
        self.usrp, self.lab, self.kind = usrp, usrp.lab, usrp.board.kind
        self.banks = ("GPIO0", "GPIO1") if self.kind == "x4xx" else ("FP0",)
        self.registers = {"CTRL": 0x5A55A5, "DDR": 0x0C30C3, "OUT": 0x969696}
        self.sources = {bank: list(SOURCES[self.kind][:1]) * 12 for bank in self.banks}
        self.found, self.touched = self.state(), 0
        self.switches, self.blocked_until = [], 0.0

    def state(self):
        return dict(self.registers), {bank: list(one) for bank, one in self.sources.items()}

    def _check_bank(self, bank):
        """multi_usrp_rfnoc.cpp matches only the start of a name, and an X410 has one bank."""
        known = "GPIO" if self.kind == "x4xx" else "FP0"
        if not (bank == known if self.kind == "b200" else bank.startswith(known)):
            raise RuntimeError(f"RuntimeError: Could not match GPIO bank {bank}")

    def get_gpio_attr(self, bank, attribute, board=0):
        self._check_bank(bank)
        return self.registers[attribute]

    def set_gpio_attr(self, bank, attribute, value, mask=0xFFFFFFFF, board=0):
        self._check_bank(bank)
        if (attribute, value & mask != 0) == self.lab.refused_gpio:
            raise RuntimeError("ValueError: refused")
        if self.usrp.command_time is not None and self.lab.gpio_stalls:
            self.lab.now += self.lab.gpio_stalls.pop()
        before = self.registers[attribute]
        self.registers[attribute] = before & ~mask | value & mask
        self.touched |= before ^ self.registers[attribute]
        # A late command runs at once, and nothing tells of it.
        self.blocked_until = max(self.lab.now, self.usrp.command_time or 0, self.blocked_until)
        if attribute == "OUT":
            self._switch_the_array()

    def get_gpio_src(self, bank, board=0):
        if not SOURCES[self.kind]:
            raise RuntimeError("NotImplementedError: not implemented for this motherboard")
        if bank not in self.banks:
            raise RuntimeError(f"LookupError: KeyError: Invalid GPIO bank: {bank}")
        return list(self.sources[bank])

    def set_gpio_src(self, bank, sources, board=0):
        assert len(sources) == len(self.get_gpio_src(bank)) == 12
        assert set(sources) <= set(SOURCES[self.kind])
        self.sources[bank] = list(sources)

    def _level(self, bank, pin):
        """Return 1 if the pin is driven high. GPIO1 has bits 12 to 23 (x400_gpio_control.cpp)."""
        bit, registers = pin + 12 * (bank == "GPIO1"), self.registers
        is_ours = self.kind == "b200" or self.sources[bank][pin] == SOURCES[self.kind][-1]
        return is_ours and (registers["OUT"] & registers["DDR"] & ~registers["CTRL"]) >> bit & 1

    def _switch_the_array(self):
        hybrid, analog = self.lab.config.hybrid, self.lab.bench.analog
        index = sum(
            self._level(hybrid.gpio_bank, pin) << n for n, pin in enumerate(hybrid.gpio_pins)
        )
        self.switches.append((self.blocked_until, index))
        codebook = analog.layout.codebook
        for weights in codebook.weights[codebook.indices == index]:
            analog.load(weights, self.blocked_until * self.usrp.rate)
