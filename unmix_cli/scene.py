"""A scene as the numerical code sees it: windows of reflectance, whatever holds them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from unmix_cli.arrays import Floats, Ints, Mask
from unmix_cli.errors import InputError

BLOCK_PIXELS = 32768
BLOCK_VALUES = 6_000_000  # pixels × bands: bounds a block's memory when there are many bands
GLIMPSE_PIXELS, _GLIMPSES = 128, 16  # a run that one short read gives, and how many are taken
GLANCE_PIXELS = 256  # enough for a steady median at each band, and fitted in milliseconds
_GLANCE_VALUES = 20_000_000  # unpacked for a glance: a tenth of a second
_FILL_LEVEL = 1e6  # no measurement is this large

Output = TypeVar("Output")
_mapper: ContextVar[Callable[..., Iterable[Any]]] = ContextVar("mapper", default=map)

Offsets = tuple[tuple[int, int], ...]
FOUR_NEIGHBOURS: Offsets = ((-1, 0), (0, -1), (0, 1), (1, 0))


class Window(NamedTuple):
    """A rectangle of pixels."""

    row: int
    col: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.col, self.col + self.width)

    def places_of(self, index: Ints, scene_cols: int) -> Ints:
        """The row-major places in this window of the pixels at these places in a scene."""
        row, col = np.divmod(index, scene_cols)
        return (row - self.row) * self.width + col - self.col


class Scene(Protocol):
    """A picklable source of reflectance that several threads may read at once."""

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""

    @property
    def n_bands(self) -> int:
        """The number of bands in use."""

    @property
    def tile_shape(self) -> tuple[int, int]:
        """Rows and columns of the smallest piece that storage reads without waste."""

    @property
    def tile_corner(self) -> tuple[int, int]:
        """The row and column, among those pieces, of the scene's first pixel."""

    @property
    def by_line(self) -> bool:
        """Whether a window costs no more to read a line at a time than at once."""

    def read(self, window: Window) -> tuple[Floats, Mask]:
        """Return pixels `(height * width, n_bands)` in row order, and which of them are valid.

        Pixels are float32 or float64 with any strides, and the caller must not write to them.
        Invalid pixels hold arbitrary values.
        """


@dataclass(frozen=True, eq=False)
class ArrayScene:
    """A scene in memory, `(rows, cols, n_bands)`. Non-finite, huge and zero pixels are invalid.

    Attributes:
        used: the bands in use, if not all.
    """

    values: Floats
    used: Mask | None = None
    by_line, tile_corner = False, (0, 0)

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    @property
    def n_bands(self) -> int:
        return int(self.values.shape[2] if self.used is None else self.used.sum())

    @property
    def tile_shape(self) -> tuple[int, int]:
        return 1, self.shape[1]

    def read(self, window: Window) -> tuple[Floats, Mask]:
        pixels = self.values[window.slices].reshape(-1, self.values.shape[2])
        pixels = pixels if self.used is None else pixels[:, self.used]
        power = np.einsum("pl,pl->p", pixels, pixels)
        return pixels, (power > 0) & (power < _FILL_LEVEL**2 * self.n_bands)


@dataclass(frozen=True, eq=False)
class Block:
    """Valid pixels of a scene: those of one window, or a sample.

    Attributes:
        pixels: `(n_pixels, n_bands)` reflectance, finite, float32 or float64; read-only.
        index: `(n_pixels,)` ascending positions in the scene, `row * cols + col`.
        neighbours: `(n_pixels, n_offsets, n_bands)` where offsets were asked for. A pixel stands
            in for any neighbour of its own that is invalid or outside the scene.
    """

    pixels: Floats
    index: Ints
    neighbours: Floats | None = None

    def __len__(self) -> int:
        return len(self.index)

    def take(self, which: Ints | Mask | slice) -> "Block":
        neighbours = None if self.neighbours is None else self.neighbours[which]
        return Block(self.pixels[which], self.index[which], neighbours)


class Tiling(NamedTuple):
    """What it takes to cut something into windows, where there is no scene to read."""

    shape: tuple[int, int]
    n_bands: int
    tile_shape: tuple[int, int]
    tile_corner: tuple[int, int] = (0, 0)


def plan_windows(scene: Scene | Tiling, block_pixels: int = BLOCK_PIXELS) -> list[Window]:
    """Cover the scene, top to bottom, with whole storage tiles, about `block_pixels` at a time."""
    rows, cols = scene.shape
    tile_rows, tile_cols = min(scene.tile_shape[0], rows), min(scene.tile_shape[1], cols)
    tiles = max(1, min(block_pixels, BLOCK_VALUES // scene.n_bands) // (tile_rows * tile_cols))
    width = min(cols, tiles * tile_cols)
    height = tile_rows * max(1, tiles // -(-cols // tile_cols))
    top, left = (
        start % step for start, step in zip(scene.tile_corner, scene.tile_shape, strict=True)
    )
    top, left = top * (height < rows), left * (width < cols)
    downs = [0, *range(height - top % height, rows, height), rows]
    acrosses = [0, *range(width - left % width, cols, width), cols]
    return [
        Window(row, col, bottom - row, right - col)
        for row, bottom in pairwise(downs)
        for col, right in pairwise(acrosses)
    ]


def read_block(scene: Scene, window: Window, offsets: Offsets = ()) -> Block:
    """Read a window's valid pixels, with their neighbours at the given (row, column) offsets."""
    rows, cols = scene.shape
    row, col = np.ogrid[window.slices]
    index = (row * cols + col).ravel()
    if not offsets:
        pixels, valid = scene.read(window)
        block = Block(pixels, index)
        return block if valid.all() else block.take(valid)

    halo = max(max(abs(down), abs(right)) for down, right in offsets)
    top, left = max(0, window.row - halo), max(0, window.col - halo)
    height = min(rows, window.row + window.height + halo) - top
    width = min(cols, window.col + window.width + halo) - left
    pixels, valid = scene.read(Window(top, left, height, width))
    pixels = np.ascontiguousarray(pixels)
    own = ((row - top) * width + col - left).ravel()
    index, own = index[valid[own]], own[valid[own]]
    steps = np.array(offsets)
    near_row, near_col = own[:, None] // width + steps[:, 0], own[:, None] % width + steps[:, 1]
    inside = (near_row >= 0) & (near_row < height) & (near_col >= 0) & (near_col < width)
    near = np.where(inside, near_row * width + near_col, own[:, None])
    near = np.where(valid[near], near, own[:, None])
    return Block(pixels[own], index, pixels[near])


@contextmanager
def passes_through(mapper: Callable[..., Iterable[Any]]) -> Iterator[None]:
    """Meanwhile, let `map_blocks` use this in place of `map`: one that works in parallel, say."""
    token = _mapper.set(mapper)
    try:
        yield
    finally:
        _mapper.reset(token)


def map_blocks(
    function: Callable[[Block], Output],
    scene: Scene,
    offsets: Offsets = (),
    block_pixels: int = BLOCK_PIXELS,
) -> Iterator[Output]:
    """One streamed pass over the scene, in order. Windows with no valid pixel are passed over."""

    def work(window: Window) -> list[Output]:
        block = read_block(scene, window, offsets)
        return [function(block)] if len(block) else []

    return chain.from_iterable(_mapper.get()(work, plan_windows(scene, block_pixels)))


class Glimpse(NamedTuple):
    """The valid pixels of a short run, and where it lies."""

    block: Block
    window: Window


def glimpses(scene: Scene, offsets: Offsets = (), count: int = _GLIMPSES) -> Iterator[Glimpse]:
    """A few runs of pixels, each read when it is asked for: a look that takes no pass over a scene.

    They start from its middle, and spread evenly however few are taken (the R2 sequence).
    """
    rows, cols = scene.shape
    width = min(cols, GLIMPSE_PIXELS)
    height = min(rows, GLIMPSE_PIXELS // width)
    places = (0.5 + np.arange(count)[:, None] * np.array([0.7548777, 0.5698403])) % 1
    corners = (places * [rows - height + 1, cols - width + 1]).astype(int).tolist()
    for row, col in dict.fromkeys(map(tuple, corners)):
        window = Window(row, col, height, width)
        yield Glimpse(read_block(scene, window, offsets), window)


def glimpses_within_reach(scene: Scene) -> int:
    """How many glimpses can be had in a moment, where each unpacks a whole tile."""
    return _GLANCE_VALUES // (scene.tile_shape[0] * scene.tile_shape[1] * scene.n_bands)


def glance(scene: Scene) -> Floats:
    """Up to `GLANCE_PIXELS` valid pixels from all over a scene, as float64; none if it has none.

    They come from glimpses, fewer where each unpacks a large tile. Only a scene that is nearly all
    nodata is read whole.
    """
    runs = glimpses(scene, count=min(_GLIMPSES // 2, max(3, glimpses_within_reach(scene))))
    blocks = [run.block for run in runs]
    pixels = np.concatenate([block.pixels for block in blocks])
    if len(pixels) < min(GLIMPSE_PIXELS, scene.shape[0] * scene.shape[1]) // 4 + 1:
        with suppress(InputError):
            return sample_scene(scene, GLANCE_PIXELS, 0).pixels
    return pixels[:: 1 + (len(pixels) - 1) // GLANCE_PIXELS or 1].astype(np.float64)


def join_blocks(blocks: list[Block]) -> Block:
    """Put blocks together, in order of position."""
    index = np.concatenate([block.index for block in blocks])
    near = [block.neighbours for block in blocks if block.neighbours is not None]
    pixels = np.concatenate([block.pixels for block in blocks])
    return Block(pixels, index, np.concatenate(near) if near else None).take(np.argsort(index))


def sample_scene(scene: Scene, size: int, seed: int, offsets: Offsets = ()) -> Block:
    """Draw at most `size` valid pixels uniformly, as float64, in one pass and bounded memory.

    Each position gets a pseudo-random key and the smallest keys win, so the sample does not
    depend on how the scene is stored or cut into windows.
    """
    kept: list[Block] = []
    keys = np.empty(0, dtype=np.uint64)
    limit = np.uint64(2**64 - 1)

    def contenders(block: Block) -> Block:
        """The limit only falls, so an earlier one just lets through more than is needed."""
        own = _position_keys(block.index, seed)
        most = np.partition(own, size - 1)[size - 1] if len(own) > size else limit
        return block.take(own <= min(limit, most))

    for block in map_blocks(contenders, scene, offsets):
        new_keys = _position_keys(block.index, seed)
        keys = np.concatenate([keys, new_keys[new_keys <= limit]])
        if len(keys) > size:
            keys = np.partition(keys, size - 1)[:size]
            limit = keys[-1]
        kept.append(block.take(new_keys <= limit))
        if sum(map(len, kept)) > 1.25 * size:
            kept = [part.take(_position_keys(part.index, seed) <= limit) for part in kept]
            kept = [part for part in kept if len(part)]
    if not kept:
        raise no_valid_pixel()
    sample = join_blocks([part.take(_position_keys(part.index, seed) <= limit) for part in kept])
    near = None if sample.neighbours is None else sample.neighbours.astype(np.float64)
    return Block(np.ascontiguousarray(sample.pixels, dtype=np.float64), sample.index, near)


def no_valid_pixel() -> InputError:
    return InputError(
        "no valid pixel: every pixel is masked, nodata, not finite or all zero. "
        "Check --mask and --nodata, and leave out empty bands with --exclude-bands."
    )


def _position_keys(index: Ints, seed: int) -> Ints:
    """Hash positions with the SplitMix64 finaliser (Steele et al. 2014), a bijection."""
    keys = index.astype(np.uint64) + np.random.SeedSequence(seed).generate_state(1, np.uint64)
    keys *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))
