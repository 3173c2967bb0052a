"""The settings that say where events are reported."""

from pydantic import Field

from streamer.validation import Section


class Report(Section):
    targets: tuple[str, ...] = Field((), max_length=16, repr=False)
    """Where `run` reports: files (JSON Lines, or `.csv`), `mqtt(s)://`, `zmq+tcp://` or `zmq+ipc://`."""
    frames: bool = True
    """Files get a line for each frame, besides those for parts and gaps."""
    queue: int = Field(10000, ge=1, le=1_000_000)
    """Events that are held for a target which is away. If more come, it gets a gap in their place."""
    failures_dir: str | None = None
    """A folder for a picture and a record of each part that fails."""
    failures_megabytes: float = Field(500.0, gt=0)
    """This stream's oldest are removed to stay under this."""
    password: str | None = Field(None, repr=False)
    """For MQTT, in place of one within the URL."""
    password_file: str | None = None
    """A file that holds the password."""
    ca_file: str | None = None
    """For `mqtts`: a certificate to trust in place of the system's."""
