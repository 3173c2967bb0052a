"""Generated pictures of single parts, which lie any way, and are good or have one defect."""

import cv2
import numpy as np

SIDE = 288
DEFECTS = {
    "tablet": ("chip", "stain", "blue"),
    "cookie": ("bite", "crack", "burnt"),
    "bracket": ("short", "moved hole"),
}
_Y, _X = np.mgrid[:SIDE, :SIDE].astype(np.float32) - SIDE / 2


def _axes(random):
    angle, (dx, dy) = random.uniform(0, 2 * np.pi), random.uniform(-8, 8, 2)
    cos, sin = np.float32(np.cos(angle)), np.float32(np.sin(angle))
    return (_X - dx) * cos + (_Y - dy) * sin, ((_Y - dy) * cos - (_X - dx) * sin) * random.choice([-1, 1])


def _texture(random, sigma):
    texture = cv2.GaussianBlur(random.standard_normal((SIDE, SIDE), np.float32), (0, 0), sigma)
    return texture / texture.std()


def _painted(face, colour, inside):
    cover = np.clip(inside + 0.5, 0, 1)[..., None]
    return face * (1 - cover) + np.float32(colour) * cover


def _photograph(random, face, inside, belt, blur=1.0, noise=2.0):
    """`inside` is each pixel's distance from the outline."""
    scene = cv2.GaussianBlur(np.float32(_painted(face, belt, -inside)), (0, 0), blur)
    grain = noise * random.standard_normal((SIDE, SIDE, 1), np.float32)
    return np.clip(scene * random.normal(1, 0.01) + grain + 0.5, 0, 255).astype(np.uint8)


def _blot(u, v, x, y, radius):
    return radius - np.hypot(u - x, v - y)


def tablet(random, defect=None):
    """White and oval, with red speckles and an imprint."""
    (u, v), angle = _axes(random), random.uniform(0, 2 * np.pi)
    long, short = random.normal(110, 0.4), random.normal(66, 0.4)
    inside = short * (1 - np.hypot(u / long, v / short))
    shade = 1 - 0.2 * np.exp(-np.maximum(inside, 0) / 8) + 0.015 * _texture(random, 1.5)
    shade -= 0.15 * ((abs(abs(u) - 14) < 2) & (abs(v) < 22) | (abs(v - 20) < 2) & (u > 0) & (u < 30))
    face = shade[..., None] * np.float32((200, 150, 110) if defect == "blue" else (195, 200, 205))
    for x, y in random.uniform(-1, 1, (random.integers(15, 35), 2)) * (long, short):
        face = _painted(face, (120, 120, 190), _blot(u, v, x, y, random.lognormal(0, 0.35)))
    if defect == "chip":
        inside = np.minimum(inside, -_blot(u, v, (long + 6) * np.cos(angle), (short + 6) * np.sin(angle), 10))
    if defect == "stain":
        colour = [(100, 190, 210), (90, 90, 90), (110, 110, 190), (190, 150, 130)][random.integers(4)]
        x, y = random.uniform(0, 0.75) * np.array([long * np.cos(angle), short * np.sin(angle)])
        face = _painted(face, colour, _blot(u, v, x, y, random.uniform(3, 6)))
    return _photograph(random, face, inside, (25, 25, 25))


def cookie(random, defect=None):
    """Each has its own shape, and its own chips of chocolate."""
    u, v = _axes(random)
    turn = np.arctan2(v, u)
    waves = sum(random.normal(0, 4 / k**1.3) * np.cos(k * turn + random.uniform(0, 7)) for k in range(2, 14))
    inside = random.normal(100, 2) + waves - np.hypot(u, v)
    shade = random.normal(1, 0.03) + 0.05 * _texture(random, 2) + 0.03 * _texture(random, 10)
    face = shade[..., None] * np.float32((90, 150, 195))
    for x, y in random.uniform(-70, 70, (random.integers(5, 12), 2)):
        face = _painted(face, (45, 55, 85), _blot(u, v, x, y, random.uniform(4, 9)))
    if defect == "bite":
        inside = np.minimum(inside, -_blot(u, v, 125, 0, random.uniform(42, 60)))
    if defect == "crack":
        inside = np.minimum(inside, np.maximum(abs(v + 3 * np.sin(u / 9)) - 1.5, random.uniform(20, 65) - u))
    if defect == "burnt":
        face = face * np.float32((0.7, 0.65, 0.7))
    return _photograph(random, face, inside, (225, 225, 225))


def bracket(random, defect=None):
    """An L of stamped steel, with a hole in its long leg."""
    u, v = _axes(random)
    long = np.minimum(80 - abs(u), 15 - abs(v + 30))
    short = np.minimum(np.minimum(15 - abs(u + 65), v + 45), (52 if defect == "short" else 55) - v)
    hole = _blot(u, v, 50 if defect == "moved hole" else 55, -30, 8)
    face = (1 + 0.03 * _texture(random, 2))[..., None] * np.float32((170, 170, 170))
    return _photograph(random, face, np.minimum(np.maximum(long, short), -hole), (45, 50, 45))
