"""Refuses a Python for which our libraries have no wheels, before pip would begin to compile them.

The installers run it, on whatever Python there is. pip reaches it as a hook, through `pyproject.toml`.
"""

import platform
import re
import sys

OLDEST, NEWEST = (3, 11), (3, 14)


def check():
    is_narrow = sys.maxsize < 2**32 or re.match(r"armv\d|i\d86", platform.machine())
    if is_narrow:  # a Raspberry Pi's 32-bit system may have a 64-bit kernel
        found, way_out = "32-bit", "Install a 64-bit system, such as Raspberry Pi OS (64-bit)."
    elif not OLDEST <= tuple(sys.version_info[:2]) <= NEWEST:
        found, way_out = (
            "Python {}.{}".format(*sys.version_info),
            "Install one of those, and name it in PYTHON.",
        )
    else:
        return
    versions = "{}.{} to {}.{}".format(*OLDEST, *NEWEST)
    needed = f"Python {versions} on 64-bit Linux (x86-64 or ARM)"
    sys.exit(f"error: streamer needs {needed}, and {sys.executable} is {found}. {way_out}")


def get_metadata_hook():
    from hatchling.metadata.plugin.interface import MetadataHookInterface

    class Hook(MetadataHookInterface):
        def update(self, metadata):
            check()

    return Hook


if __name__ == "__main__":
    check()
