"""Live camera video, made easier to see and to measure.

The public names are `Enhancer`, `Result`, `SettingsError` and the `ops` module; the rest is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamer import ops
    from streamer.enhancement.enhancer import Enhancer, Result
    from streamer.errors import SettingsError

__version__ = "0.1.0"
__all__ = ["Enhancer", "Result", "SettingsError", "__version__", "ops"]


def __getattr__(name: str) -> Any:
    # Loaded on demand, so that `streamer --help` does not wait for Numba.
    if name == "ops":
        return import_module("streamer.ops")
    if name in ("Enhancer", "Result"):
        return getattr(import_module("streamer.enhancement.enhancer"), name)
    if name == "SettingsError":
        return import_module("streamer.errors").SettingsError
    raise AttributeError(f"module 'streamer' has no attribute {name!r}")
