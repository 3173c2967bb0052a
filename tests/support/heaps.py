"""Generated heaps of grains, which touch but do not overlap, as on a table."""

import cv2
import numpy as np

_FINE = 4  # a heap is drawn so many times larger, and then shrunk
_STEP = 2  # fine pixels


def _grain(random, length, width):
    """One grain's cover, with a blunt end and a pointed one, as rice has."""
    half_length, half_width = (_FINE * side / 2 * random.normal(1, 0.07) for side in (length, width))
    turn, angle, power = np.linspace(0, 2 * np.pi, 90), random.uniform(0, 2 * np.pi), random.uniform(0.75, 1)
    x, y = (np.sign(each) * np.abs(each) ** power for each in (np.cos(turn), np.sin(turn)))
    x, y = half_length * x, half_width * y * (1 + random.uniform(0, 0.2) * x)
    points = np.column_stack((x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)))
    points = np.rint(points - points.min(axis=0)).astype(np.int32)
    return cv2.fillPoly(np.zeros(points.max(axis=0)[::-1] + 1, np.uint8), [points], 1)


def heap(random, count, length=36, width=11, shape=(480, 640), touching=0.7):
    """The grains' labels, `_FINE` times too large. A share of them slides toward another until it touches."""
    labels, centres = np.zeros(np.multiply(shape, _FINE), np.uint8), []
    margin = _FINE * 6

    def is_free(grain, place):
        top, left = np.rint(place).astype(int)
        inside = margin <= top < len(labels) - len(grain) - margin
        inside = inside and margin <= left < labels.shape[1] - grain.shape[1] - margin
        return inside and not labels[top : top + len(grain), left : left + grain.shape[1]][grain > 0].any()

    while len(centres) < count:
        grain, place = _grain(random, length, width), random.uniform((0, 0), labels.shape)
        if not is_free(grain, place):
            continue
        if centres and random.random() < touching:
            ways = np.array(centres) - place - np.divide(grain.shape, 2)
            way = ways[np.hypot(*ways.T).argmin()]
            for stride in (8 * _STEP, _STEP, 0.7):
                while is_free(grain, place + stride * way / np.hypot(*way)):
                    place = place + stride * way / np.hypot(*way)
        top, left = np.rint(place).astype(int)
        centres.append(place + np.divide(grain.shape, 2))
        labels[top : top + len(grain), left : left + grain.shape[1]][grain > 0] = len(centres)
    return labels


def photograph(labels, random, table=45, grain=200, blur=1.2, noise=3.0):
    """The heap under a lamp that stands to one side, with a shadow over one corner."""
    levels = np.r_[table, table + (grain - table) * random.uniform(0.8, 1.1, 255)].astype(np.float32)
    image = cv2.resize(levels[labels], None, fx=1 / _FINE, fy=1 / _FINE, interpolation=cv2.INTER_AREA)
    y, x = np.mgrid[0 : 1 : len(image) * 1j, 0 : 1 : image.shape[1] * 1j]
    light = 0.45 + 0.6 * np.exp(-((x - 0.3) ** 2 + (y - 0.4) ** 2) / 0.2)
    light *= 1 - 0.35 * np.clip((x + y - 1.3) * 12, 0, 1)
    image = cv2.GaussianBlur(image, (0, 0), blur) * light + random.normal(0, noise, image.shape)
    return image.clip(0, 255).astype(np.uint8)
