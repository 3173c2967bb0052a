"""The settings that say where events are reported."""

from pydantic import Field

from streamer.validation import Section


class Report(Section):
    targets: tuple[str, ...] = Field((), max_length=16, repr=False)
    """Lists where `run` sends its events: files (JSON Lines or `.csv`), `mqtt://`, `mqtts://`, `zmq+tcp://`
    or `zmq+ipc://`.
    """
    frames: bool = True
    """Writes a line for each frame to report files, besides those for parts and gaps."""
    queue: int = Field(10000, ge=1, le=1_000_000)
    """Sets how many events are held for a receiver that is away. If more come, it gets a gap event in their
    place.
    """
    failures_dir: str | None = None
    """Names a folder that gets a picture and a record of each part that fails."""
    failures_megabytes: float = Field(500.0, gt=0)
    """Removes this stream's oldest failure pictures to stay under this size."""
    home_assistant: bool = False
    """Has Home Assistant discover the stream's state and its camera's faults, through each MQTT target."""
    password: str | None = Field(None, repr=False)
    """Sets the password for MQTT. It replaces one that is written in the URL."""
    password_file: str | None = None
    """Names a file that holds that password."""
    ca_file: str | None = None
    """Names a certificate to trust for `mqtts`, in place of the system's."""
