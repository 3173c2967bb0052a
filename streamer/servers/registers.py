"""What a PLC can read of a stream, and what its writing does."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from pymodbus.constants import ExcCodes

from streamer.errors import StreamerError
from streamer.events.tally import RESULTS, Result
from streamer.servers.status import DaemonStatus, ServedStream

log = logging.getLogger(__name__)

_SHOTS, _RESULTS, _RECIPE, _TRIGGER = 16, 32, 200, 201  # addresses
_MOST_TRIGGERS = 8  # that await their frames
_CHANGE_SECONDS = 0.5  # for which the answer to a change of recipe waits for it; PLCs wait for a second


def read(stream: ServedStream, address: int, count: int) -> list[int] | ExcCodes:
    start, block = (_RECIPE, _written(stream)) if address >= _RECIPE else (0, _readings(stream))
    values = block[address - start : address - start + count]
    return [int(value) % 65536 for value in values] if len(values) == count else ExcCodes.ILLEGAL_ADDRESS


def _readings(stream: ServedStream) -> list[float]:
    reporter, tally, now = stream.reporter, stream.reporter.tally, time.monotonic()
    values: list[float] = [0] * (_RESULTS + RESULTS * len(Result._fields))
    counts = tally.parts, tally["fail"], tally["last verdict"], sum(reporter.gaps.values())
    values[:7] = (
        tally["frames"],
        stream.can_see,
        *counts,
        reporter.recipes.get(_judging_recipe(stream) or "", 0),
    )
    values[_SHOTS : _SHOTS + 3] = tally.shots, tally["shots fail"], tally["last count"]
    for place, result in zip(
        range(_RESULTS, len(values), len(Result._fields)), tally.results(), strict=False
    ):
        age, delay = (
            min(max(round(1000 * (then - result.crossed_at)), 0), 65535) for then in (now, result.judged_at)
        )
        values[place : place + len(result)] = result._replace(crossed_at=age, judged_at=delay)
    return values


def _written(stream: ServedStream) -> list[float]:
    return [
        stream.reporter.recipes.get(stream.tuning.settings.recipe or "", 0),
        stream.reporter.tally["trigger"],
    ]


def _judging_recipe(stream: ServedStream) -> str | None:
    """That by which the next part will be judged. While frames flow, those under way keep their own."""
    rules, silence = stream.reporter.rules, time.monotonic() - stream.reporter.last_frame_at
    return rules.recipe if rules and silence < _CHANGE_SECONDS else stream.tuning.settings.recipe


async def write(
    daemon: DaemonStatus, stream: ServedStream, address: int, values: Sequence[int]
) -> ExcCodes | None:
    """All is checked before anything is done."""
    given, reporter = dict(enumerate(values, address)), stream.reporter
    recipe = next((name for name, number in reporter.recipes.items() if number == given.get(_RECIPE)), None)
    inspect = (
        daemon.config.streams[stream.live.name].recipes[recipe].inspect
        if recipe
        else stream.tuning.settings.inspect
    )
    takes_triggers = "modbus" in (inspect.trigger, stream.tuning.settings.inspect.trigger)
    if given.keys() - {_RECIPE, _TRIGGER} or (_TRIGGER in given and not takes_triggers):
        return ExcCodes.ILLEGAL_ADDRESS
    if _RECIPE in given and recipe is None:
        return ExcCodes.ILLEGAL_VALUE
    trigger = given.get(_TRIGGER, reporter.tally["trigger"])
    if trigger != reporter.tally["trigger"] and len(reporter.triggers) >= _MOST_TRIGGERS:
        return ExcCodes.DEVICE_BUSY
    if recipe and recipe != stream.tuning.settings.recipe:
        if not await _soon(lambda: not reporter.triggers):  # those are to be judged by the old one
            return ExcCodes.DEVICE_BUSY
        if not await _choose(daemon, stream, recipe):
            return ExcCodes.DEVICE_FAILURE
    if _TRIGGER in given and trigger != reporter.tally["trigger"]:
        reporter.tally["trigger"] = trigger
        reporter.trigger(is_live=stream.live.latest.state == "live")
    return None


async def _choose(daemon: DaemonStatus, stream: ServedStream, recipe: str) -> bool:
    try:
        await daemon.commit(stream, {"recipe": recipe})
    except StreamerError as error:
        log.error("%s: the PLC could not choose the recipe %s: %s", stream.live.name, recipe, error)
        return False
    await _soon(lambda: _judging_recipe(stream) == recipe)
    return True


async def _soon(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _CHANGE_SECONDS
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.005)
    return condition()
