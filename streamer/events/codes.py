"""The numbers by which a PLC knows words. Programs depend on them, so new ones go at the end."""

VERDICTS = {"pass": 1, "fail": 2}
DIRECTIONS = {None: 0, "forward": 1, "backward": 2}
_REASONS = (
    *("area", "length", "width", "diameter", "hole_diameter", "solidity", "notch", "holes"),
    *("outline", "colour", "spots", "edge"),
    *("major_axis", "minor_axis", "angle", "perimeter", "circularity", "level"),
    *("x", "y", "box_width", "box_height", "share_0", "share_1", "share_2", "share_3", "share_4"),
)
REASONS = {reason: code for code, reason in enumerate(_REASONS, 1)}
