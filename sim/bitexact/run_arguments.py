"""Checks on what a user hands to the model. The compiled loop itself checks nothing."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from iirforge.model.arrays import Integers
from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.design import Design
from iirforge.sim.bitexact.channel import BLOCK
from iirforge.sim.bitexact.vector_kernel import EVERY_CHANNEL
from iirforge.sim.bitexact.weights import Words, word_array

Retunes = Iterable[Sequence[int]] | NDArray[Any]


class Schedule(NamedTuple):
    """Retunes in the order in which they take effect. No `channels` means all of them."""

    starts: Integers
    words: Words
    channels: Integers | None = None


def checked_samples(design: Design, samples: ArrayLike) -> NDArray[np.integer]:
    """Check `samples`, and return them with a new last axis for their lanes."""
    channels, data = design.hardware.channels, design.coding(INPUT)
    shapes = "(n,) or (n, 1)" if channels == 1 else f"(n, {channels}), a column for each channel"
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError(f"samples must have shape {shapes}; their rows differ in length") from None
    if array.size:
        design.given.require(array.dtype.kind == "c", f"the samples, which are {array.dtype},")
    if array.shape[1:] != (channels,) and (array.ndim, channels) != (1, 1):
        raise InputError(f"samples must have shape {shapes}, not {array.shape}")
    if array.size == 0:
        return np.zeros((*array.shape, design.given.count), np.int64)
    if design.given.iq and (lanes := _whole_pairs(array, data.lowest, data.highest)) is not None:
        return lanes
    lanes = design.given.split(array)
    if design.given.iq:
        if not (whole := np.isfinite(array) & (array == np.round(array))).all():
            place = np.argwhere(~whole)[0]
            raise InputError(
                f"sample {place[0]} is {array[tuple(place)]}, but I and Q must be whole numbers; "
                + data.recipe.removesuffix(".astype(int)")
            )
    elif array.dtype.kind not in "iu" and not (
        array.dtype == object and all(isinstance(n, int | np.integer) for n in array.flat)
    ):
        raise InputError(f"samples must be integers, not {array.dtype}; {data.recipe}")
    if int(lanes.min()) < data.lowest or int(lanes.max()) > data.highest:
        place = np.argwhere((lanes < data.lowest) | (lanes > data.highest))[0][:-1]
        raise InputError(f"sample {place[0]} is {array[tuple(place)]}, but {data.rule}")
    return lanes


def _whole_pairs(array: NDArray[Any], lowest: int, highest: int) -> Integers | None:
    """Convert complex samples to I and Q in few passes, if all are whole numbers in range."""
    parts = np.ascontiguousarray(array).view(array.real.dtype).reshape(*array.shape, 2)
    if not lowest <= float(parts.min()) <= float(parts.max()) <= highest:
        return None
    lanes = parts.astype(np.int64)
    return lanes if np.array_equal(lanes, parts) else None


def checked_word(design: Design, word: int) -> int:
    _require_register(design)
    try:
        return operator.index(word)
    except TypeError:
        raise InputError(
            f"a tuning word must be an integer, not {word!r}; the core's word() makes one from Hz"
        ) from None


def checked_channel(design: Design, channel: int) -> int:
    if not design.hardware.per_channel_tuning:
        raise InputError(
            "this core has one word for all channels: leave the channel out, "
            "or build it with hardware.per_channel_tuning"
        )
    last = design.hardware.channels - 1
    if not isinstance(channel, int | np.integer) or not 0 <= channel <= last:
        raise InputError(f"channel must be from 0 to {last}, not {channel}")
    return int(channel)


def checked_retunes(design: Design, retunes: Retunes, length: int) -> Schedule:
    """Check `retunes` and sort them by sample. Those at one sample keep the order given."""
    if isinstance(retunes, np.ndarray) and retunes.dtype.kind == "i" and retunes.size:
        if retunes.shape[1:] not in ((2,), (3,)):
            raise InputError(f"retunes must be rows of (sample, word), not shape {retunes.shape}")
        _require_register(design)
        starts, words, *rest = retunes.astype(np.int64, copy=False).T
        channels = rest[0] if rest else None
        if channels is not None:
            checked_channel(design, channels.min())
            checked_channel(design, channels.max())
    else:
        blocks = list(_blocks(design, retunes))
        if not blocks:
            return Schedule(np.empty(0, np.int64), np.empty(0, np.int64))
        starts, words, named = map(np.concatenate, zip(*blocks, strict=True))
        channels = named if design.hardware.per_channel_tuning else None
    for start in (starts.min(), starts.max()):
        if not 0 <= start <= length:
            raise InputError(
                f"a retune is at sample {start}, but this call has {length} samples; "
                "count from 0 at the start of each call"
            )
    if np.all(starts[:-1] <= starts[1:]):
        return Schedule(starts, words, channels)
    order = np.argsort(starts, kind="stable")
    return Schedule(starts[order], words[order], None if channels is None else channels[order])


def _blocks(design: Design, retunes: Retunes) -> Iterator[tuple[Words, Words, Words]]:
    """Columns of `retunes`, a block at a time, so that a generator is never held as tuples."""
    if not isinstance(retunes, Iterable):
        raise InputError(f"retunes must be a list of (sample, word), not {retunes!r}")
    remaining = iter(retunes)
    while block := list(islice(remaining, BLOCK)):
        _require_register(design)
        if {*map(type, block)} == {tuple} and {*map(len, block)} == {2}:
            at, given = zip(*block, strict=True)
            if {*map(type, at), *map(type, given)} == {int}:  # The usual case, which needs no loop.
                yield word_array([*at]), word_array([*given]), np.full(len(at), EVERY_CHANNEL)
                continue
        starts, words, channels = [], [], []
        for retune in block:
            try:
                start, word, *rest = map(operator.index, retune)
                (channel,) = rest or [EVERY_CHANNEL]
            except (TypeError, ValueError):
                raise InputError(
                    f"each retune must be a pair of integers, (sample, word), not {retune!r}"
                ) from None
            starts.append(start)
            words.append(word)
            channels.append(checked_channel(design, channel) if rest else channel)
        yield word_array(starts), word_array(words), word_array(channels)


def _require_register(design: Design) -> None:
    if not design.arithmetic.register.fields:
        raise InputError("this filter is fixed: add a [tuning] table to its specification")
