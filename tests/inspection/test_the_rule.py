"""On any belt, each part is judged exactly once, or a gap covers it."""

from dataclasses import dataclass

import numpy as np
import pytest

from tests.support import belts
from tests.support.belts import HEIGHT, WIDTH, Part

LOOKS = (  # the belt, the parts, and the foreground that finds them besides `any`
    (50, 180, "bright"),
    (190, 50, "dark"),
    ((60, 130, 70), (60, 70, 190), "any"),  # red on a green that is as bright
    ((170, 170, 170), (40, 190, 210), "any"),
)


@dataclass
class Run:
    parts: list
    travels: np.ndarray  # how far the belt has gone in each frame
    images: list
    settings: dict
    changes: dict
    troubles: set  # those that may rightly give a gap


def laid_out(random):
    """The parts, the belt's speed, and whether they touch."""
    kind = random.choice(["scattered", "scattered", "row", "touching"])
    if kind == "scattered":
        places = 380 + np.cumsum(random.uniform(95, 330, random.integers(3, 8)))
        parts = [Part(place, random.uniform(60, HEIGHT - 60), random.uniform(18, 36)) for place in places]
        return parts, random.uniform(12, 110), False
    radius, y, play = random.uniform(24, 36), random.uniform(100, HEIGHT - 100), random.choice([0, 1.5])
    pitch = 2 * radius - 1 if kind == "touching" else random.uniform(90, 200)
    count = int(random.uniform(1.2, 2) * WIDTH / pitch)
    parts = [Part(400 + pitch * row, y + random.normal(0, play), radius) for row in range(count)]
    return parts, random.uniform(0.2, 0.7) * min(pitch, 150), kind == "touching"


def random_run(random):
    (parts, speed, touch), troubles, changes = laid_out(random), set(), {}
    count = (parts[-1].place + 500) / speed * 1.25
    steps = speed * (1 + 0.2 * np.sin(np.arange(count) / random.uniform(4, 12)))
    for _ in range(random.integers(3)):
        steps = np.insert(steps, random.integers(4, len(steps)), np.zeros(random.integers(3, 15)))
    if random.random() < 0.2:  # the camera stalls while parts are in view, and no timestamp shows it
        pitch = parts[1].place - parts[0].place
        # Like parts that leap a whole pitch show nothing, and nor does one that goes by wholly unseen.
        leap = min(pitch, 100) * random.uniform(0.4, 0.6) + pitch * (160 // pitch)
        steps[np.searchsorted(np.cumsum(steps), random.choice(parts).place - 150)] += leap
        troubles.add("stall")
    travels = np.cumsum(steps)
    if random.random() < 0.2:
        travels = travels[travels > random.uniform(400, 900)]
        troubles |= {"loaded"} if parts[0].radius == parts[1].radius else set()
    belt, metal, foreground = LOOKS[random.integers(len(LOOKS))]
    look = {"noise": random.uniform(0, 6), "drift": random.uniform(0, 0.2), "uneven": random.uniform(0, 0.5)}
    if random.random() < 0.7 or touch:
        foreground = "any"
    if foreground == "any" and random.random() < 0.35:
        look["sheen"] = random.choice([40, 70, 200]), random.choice(parts).y, random.uniform(20, 60)
        troubles |= {"glare"} if look["sheen"][0] + np.max(belt) > 200 else set()
    dirt = np.column_stack((random.uniform(20, (WIDTH - 20, HEIGHT - 20), (8, 2)), random.integers(3, 6, 8)))
    images = belts.frames(parts, travels, random, belt, metal, **look)
    images = list(belts.with_dirt(images, dirt[: random.integers(9)], metal))
    if random.random() < 0.25:
        first, length = random.integers(3, len(images)), random.integers(1, 15)
        images[first : first + length] = [image // 50 for image in images[first : first + length]]
        troubles.add("lamp")
    if random.random() < 0.4:
        x, moment = random.uniform(0.25, 0.75), random.integers(3, len(images))
        name, changes[moment] = random.choice(
            np.array(
                [
                    (
                        "",
                        {
                            "tone": {"shadows": 1.0, "brightness": 60},
                            "inspect": {"accept": {"holes": [0, 0]}},
                        },
                    ),
                    ("line", {"inspect": {"line": [x, 0, x, 1]}}),
                    ("mask", {"segment": {"min_contrast": 20}}),
                ]
            )
        )
        troubles |= {name} - {""}
    settings = {"segment": {"foreground": foreground}, "clean": {"split": touch}}
    return Run(parts, travels, images, settings, changes, troubles)


def offsets_of_the_line(run):
    """From the middle, in each frame."""
    offsets = np.zeros(len(run.travels))
    for moment, change in run.changes.items():
        offsets[moment:] = (change.get("inspect", {}).get("line", belts.LINE)[0] - 0.5) * WIDTH
    return offsets


def check(run, events):
    gaps = [event for event in events if event["event"] == "gap"]
    covered = {gap["index"] + n for gap in gaps for n in range(gap.get("frames", 1))}
    assert run.troubles or not gaps, f"a good run gave a gap: {gaps[0]}"
    reached, waiting = run.travels - offsets_of_the_line(run), list(run.parts)
    for event in (event for event in events if event["event"] == "part"):
        index = event["index"]
        if covered & set(range(index - 1, index + 2)):  # the gap says that this verdict may be wrong
            continue
        fitting = [
            part
            for part in waiting
            if abs(part.y - event["y"]) < 3
            and event["area"] == pytest.approx(part.area, rel=0.04, abs=150)  # a speck may touch it
            and reached[index] > part.place - 3
            and np.abs(
                (WIDTH - 1) / 2 + np.unique(run.travels[: index + 1])[-9:] - part.place - event["x"]
            ).min()
            < 3
        ]
        assert fitting, f"{event} is no part, or one that was judged before"
        assert event["direction"] == "forward"
        waiting.remove(fitting[-1])
    for part in (part for part in waiting if reached[0] + 3 < part.place < reached.max() - 3):
        crossing = int((reached > part.place).argmax())
        assert covered & set(range(crossing - 3, crossing + 10)), f"{part} went by unnoticed at {crossing}"


@pytest.mark.parametrize("seed", range(20))
def test_each_part_is_judged_once_or_a_gap_covers_it(seed):
    run = random_run(np.random.default_rng(seed))
    check(run, belts.inspect_retuned(run.images, run.changes, 200 if seed % 2 else 25, **run.settings))
