"""Generated belts, whose every part is known."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from streamer import Enhancer
from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.inspection.inspector import Inspector
from streamer.media.arrays import frame_from_image
from streamer.validation import merged

WIDTH, HEIGHT = 640, 480
LINE = [0.5, 0, 0.5, 1]


@dataclass(frozen=True)
class Part:
    """A disc, or with a `length` a bar. `place` is how far the belt must go to bring it to the line."""

    place: float
    y: float
    radius: float
    length: float = 0
    angle: float = 0
    hole: float = 0

    @property
    def area(self):
        return (2 * self.radius * self.length or math.pi * self.radius**2) - math.pi * self.hole**2

    def cover(self, x, y):
        """The share of each pixel, at these distances from the middle, that it covers."""
        inside = self.radius - np.hypot(x, y)
        if self.length:
            cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
            inside = np.minimum(
                self.length / 2 - abs(x * cos - y * sin), self.radius - abs(x * sin + y * cos)
            )
        if self.hole:
            inside = np.minimum(inside, np.hypot(x, y) - self.hole)
        return np.clip(inside + 0.5, 0, 1)


def scattered_parts(random, rows=12):
    """One to three side by side, with an empty stretch in the middle."""
    parts = []
    for row in range(rows):
        for lane in random.permutation([100, 240, 380])[: random.integers(1, 4)]:
            place, y = (
                420 + 130 * row + 900 * (row >= rows // 2) + random.uniform(-15, 15),
                lane + random.uniform(-15, 15),
            )
            kind = random.integers(3)
            if kind == 0:
                parts.append(
                    Part(place, y, random.uniform(11, 14), random.uniform(60, 80), random.uniform(-80, 80))
                )
            else:
                parts.append(Part(place, y, random.uniform(20, 36), hole=9 * (kind == 1)))
    return sorted(parts, key=lambda part: part.place)


def steady(parts, speed):
    return np.arange(0, parts[-1].place + 450, speed)


def stopping(parts, speed, random):
    """It stops dead with the third part on the line, trembles there, and starts again at once."""
    stop = parts[2].place
    before = np.arange(stop, 0, -speed)[::-1]
    return np.concatenate(
        (before, stop + random.uniform(-3, 3, 30), np.arange(stop, parts[-1].place + 450, speed))
    )


def frames(parts, travels, random, belt=50, metal=180, noise=4.0, drift=0.25, uneven=0.5, sheen=None):
    """`belt` and `metal` are levels or BGR. A `sheen` lies along the belt, and has a height, a y and a σ."""
    y, x = np.mgrid[-1 : 1 : HEIGHT * 1j, -1 : 1 : WIDTH * 1j]
    light = (1 - uneven * (0.3 * (x + 1) + 0.2 * (x * x + y * y))).astype(np.float32)
    grain = random.normal(0, noise, (HEIGHT + 64, WIDTH + 64)).astype(np.float32)
    shine = (
        0
        if sheen is None
        else sheen[0] * np.exp(-0.5 * ((np.arange(HEIGHT)[:, None] - sheen[1]) / sheen[2]) ** 2)
    )
    colours = np.float32(np.broadcast_arrays(np.atleast_1d(belt), metal)).T
    for index, travel in enumerate(travels):
        cover = np.zeros((HEIGHT, WIDTH), np.float32)
        for part in parts:
            middle, reach = (WIDTH - 1) / 2 + travel - part.place, int(part.radius + part.length / 2) + 3
            columns = np.arange(max(int(middle) - reach, 0), min(int(middle) + reach, WIDTH))
            rows = np.arange(max(int(part.y) - reach, 0), min(int(part.y) + reach, HEIGHT))
            cover[np.ix_(rows, columns)] += part.cover(columns[None] - middle, rows[:, None] - part.y)
        top, left = random.integers(64, size=2)
        cover, lit = np.minimum(cover, 1), light * np.float32(1 + drift * math.sin(index / 15))
        scenes = ((own * cover + (ground + np.float32(shine)) * (1 - cover)) * lit for ground, own in colours)
        specks = grain[top : top + HEIGHT, left : left + WIDTH]
        yield cv2.merge([cv2.convertScaleAbs(np.maximum(scene + specks, 0)) for scene in scenes])


def with_dirt(images, specks, level=230):
    """The images, with specks (x, y, radius) that lie still on the glass."""
    for image in images:
        for x, y, radius in specks:
            cv2.circle(
                image,
                (int(x), int(y)),
                int(radius),
                np.broadcast_to(level, 3).tolist(),
                cv2.FILLED,
                cv2.LINE_AA,
            )
        yield image


def inspect(images, line=LINE, rules=None, rate=25, **settings):
    """The preset's events. `rules` are more keys of `inspect`."""
    enhancer = Enhancer("inspection", inspect={"line": line, **(rules or {})}, **settings)
    return [
        event for index, image in enumerate(images) for event in enhancer.process(image, index / rate).events
    ]


def inspect_retuned(images, changes, rate=25, **settings):
    """The same, with the `changes` of settings made at the frames whose indices they have."""
    values = merged({"preset": "inspection", "inspect": {"line": LINE}}, settings)
    planner, inspector, events = Planner(picture_settings(values)), Inspector(), []
    for index, image in enumerate(images):
        if index in changes:
            planner.retune(picture_settings(values := merged(values, changes[index])))
        detections = render(*planner.plan(frame_from_image(image), index / rate)).detections
        events += inspector.update(detections, index, index / rate).events
    return events


def write_video(path, images, rate=25):
    with path.open("wb") as file:
        file.write(f"YUV4MPEG2 W{WIDTH} H{HEIGHT} F{rate}:1 Ip A1:1 Cmono XCOLORRANGE=FULL\n".encode())
        for image in images:
            file.write(b"FRAME\n" + image.tobytes())
    return path


def assert_all_measured(events, parts):
    """Each part once, and within 2% of its area. Gives each with its event."""
    assert [event["event"] for event in events] == ["part"] * len(parts)
    assert len({event["id"] for event in events}) == len(parts)
    waiting, pairs = list(parts), []
    for event in events:
        part = min(
            waiting[:4], key=lambda part: abs(part.y - event["y"]) + (part.place - waiting[0].place) / 10
        )
        waiting.remove(part)
        pairs.append((part, event))
    for part, event in pairs:
        # Area is a count of pixels, so a bar that lies along their rows gains or loses a whole row.
        row = part.length if abs(part.angle) < 1 else 0
        assert abs(event["area"] - part.area) < max(0.02 * part.area, row), (part, event)
    return pairs
