"""What to do about a camera that cannot be read, in the words of somebody who installs cameras."""

import re

_REMEDIES = {
    "login was refused|passphrase was refused": (
        "Use the password of the camera's own web page. Some cameras have a separate user for ONVIF."
    ),
    "Digest scheme": "In the camera's security settings, set RTSP authentication to MD5.",
    "connection refused": (
        "Something is at that address, but not on that port. Check the port, and that RTSP or ONVIF is "
        "turned on."
    ),
    "no answer in time|no route|unreachable": "Check the camera's power, its cable and its address.",
    "not known|name resolution|resolve": "That name is not known here. Use the camera's IP address.",
    "nothing at that path|web page": (
        "The camera answers, but the path is wrong. Choose its maker from the list, or try ONVIF."
    ),
    "is busy": "The camera has no room for another viewer. Let the others watch this stream instead.",
    "certificate": "Use rtsp:// or http:// for this camera, or name its certificate in a config file.",
    "cannot be decoded|no picture|not a video": (
        "In the camera's video settings, choose H.264 and turn any smart codec off."
    ),
    "is not HTTP": "That port may be for RTSP. Choose the camera's maker, or type its whole rtsp:// address.",
    "not ONVIF": "Turn ONVIF on in the camera, and check its port. It is often 80, 8000, 8080 or 2020.",
    "no such file|no such device": "Check that the camera is plugged in.",
    "permission denied": "Add the daemon's user to the group video.",
    "stream ended|was closed": (
        "The camera hung up, and we are connecting again. If it repeats, check the network."
    ),
}


def remedy_for(problem: str | None) -> str | None:
    cause = (problem or "").rpartition(": ")[2]  # what stands before it is an address
    return next((remedy for words, remedy in _REMEDIES.items() if re.search(words, cause)), None)
