"""This module models a cell whose neighbours schedule their users on runs of blocks.

The noise power is 1.
"""

from dataclasses import dataclass

import numpy as np

from analysis.numerics import BoolArray, ComplexArray, RealArray
from analysis.simulation.channels.link import ChannelModel, Link, Toward, frequency_response

#: A neighbour gives a user so many blocks in a row, so the interference changes within a band.
SHORTEST_RUN, LONGEST_RUN = 2, 8
#: A neighbouring cell's users lie this far to either side of its bearing, at most.
CELL_HALF_WIDTH_DEG = float(np.degrees(0.5))


@dataclass(frozen=True)
class CellFrame:
    """A CellFrame holds every channel of one frame.

    Link 0 is the user's, and the rest are those of the neighbours' users.

    gains: (links, elements, paths), for symbols of unit power. delays: (links, paths).
    schedule: (links - 1, blocks), True where that neighbour sends.
    Frequencies are (blocks, subcarriers of a block), in the inverse of the delays' unit.
    """

    gains: ComplexArray
    delays: RealArray
    schedule: BoolArray

    def signatures(self, frequencies: RealArray) -> ComplexArray:
        """Return the (blocks, elements, subcarriers, neighbours) responses, zero where silent."""
        responses = frequency_response(self.gains[1:], self.delays[1:], frequencies.ravel())
        responses = responses.reshape(*responses.shape[:2], *frequencies.shape)
        return np.asarray((responses * self.schedule[:, None, :, None]).transpose(2, 1, 3, 0))

    def user_channels(self, frequencies: RealArray) -> ComplexArray:
        """Return the user's (blocks, elements) channel at each block's centre."""
        return frequency_response(self.gains[0], self.delays[0], frequencies.mean(axis=1)).T


def block_covariances(signatures: ComplexArray) -> ComplexArray:
    """Return the (blocks, elements, elements) covariances of the interference alone.

    Each is the mean over a block's subcarriers of G G^H, for the `CellFrame.signatures` G.
    """
    columns = signatures.reshape(*signatures.shape[:2], -1)
    return np.asarray(columns @ columns.conj().swapaxes(1, 2) / signatures.shape[2])


@dataclass(frozen=True)
class CellModel:
    """A CellModel says how a cell's links and its neighbours' schedules are drawn.

    `rot_db` and `user_snr_db` are means over the links and the schedules. The cells' bearings are
    spread evenly round the circle and rotated by a random angle, unless `bearings_deg` fixes them.

    cells: how many neighbours there are.
    users: how many each neighbour has.
    load: the chance that a run of blocks is used.
    polarization: of each of the array's elements, if it has two.
    """

    channel: ChannelModel
    blocks: int = 24
    rot_db: float = 10.0
    cells: int = 4
    users: int = 2
    load: float = 1.0
    user_snr_db: float = 0.0
    bearings_deg: tuple[float, ...] | None = None
    user_bearing_deg: float | None = None
    polarization: tuple[int, ...] = ()

    def links(self, rng: np.random.Generator, toward: Toward, turn_deg: float = 0.0) -> list[Link]:
        """Return the user's link, and then those of each neighbouring cell's users.

        turn_deg: how far the neighbours have moved round the array.
        """
        centres = rng.uniform(0, 360) + np.linspace(0, 360, self.cells, endpoint=False)
        if self.bearings_deg is not None:
            centres = np.asarray(self.bearings_deg)
        offsets = CELL_HALF_WIDTH_DEG * rng.uniform(-1, 1, (self.cells, self.users))
        bearings = turn_deg + centres[:, None] + offsets
        links = self.channel.draw(rng, toward, self.user_bearing_deg, bearings.ravel())
        return [link.polarized(rng, self.polarization) for link in links]

    def schedule(self, rng: np.random.Generator) -> BoolArray:
        """Return who sends on each block, as (cells * users, blocks).

        Each cell gives each run of blocks to one of its users, or to nobody.
        """
        shape = self.cells, self.blocks  # There cannot be more runs than blocks.
        lengths = rng.integers(SHORTEST_RUN, LONGEST_RUN + 1, shape)
        owners = np.where(rng.random(shape) < self.load, rng.integers(self.users, size=shape), -1)
        sending = np.zeros((self.cells, self.users, self.blocks), dtype=bool)
        for cell in range(self.cells):
            owner_of = np.repeat(owners[cell], lengths[cell])[: self.blocks]
            sending[cell] = owner_of == np.arange(self.users)[:, None]
        return sending.reshape(-1, self.blocks)

    def frame(
        self, links: list[Link], rng: np.random.Generator, moved_wavelengths: float = 0.0
    ) -> CellFrame:
        """Return the links at their set levels, with delays in seconds, under a new schedule."""
        paths = max(len(link.delays_s) for link in links)
        gains = np.zeros((len(links), len(links[0].rays), paths), dtype=complex)
        delays_s = np.zeros((len(links), paths))
        for number, link in enumerate(links):
            gains[number, :, : len(link.delays_s)] = link.gains(moved_wavelengths)
            delays_s[number, : len(link.delays_s)] = link.delays_s
        gains[0] *= 10 ** (self.user_snr_db / 20)
        gains[1:] *= 10 ** (self.rot_db / 20) / np.sqrt(max(self.cells, 1) * self.load)
        return CellFrame(gains, delays_s, self.schedule(rng))
