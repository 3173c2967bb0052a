"""Lists the public surface, one fact to a line: python -m tests.released.surface > COMMIT/surface.txt

A release keeps every line of every earlier list.
"""

import dataclasses
import inspect
import json
import os
import socket
import tempfile
from pathlib import Path

import typer
import zmq
from prometheus_client.parser import text_string_to_metric_families

import streamer
from streamer.cli.commands import app
from streamer.cluster.front import FrontServer, Placement
from streamer.config.daemon import DaemonSettings
from streamer.config.stream import StreamSettings
from streamer.servers.listeners import Listeners
from tests.support.daemon import COLD_COMMAND, Daemon, until

ROUTES = """
    GET / | GET /?action=stream | GET /?action=snapshot | GET /stream | GET /snapshot
    GET /streams/main/video.mjpg | GET /streams/main/snapshot.jpg
    GET /streams/main/snapshot.jpg?view=enhanced
    GET /streams/main/snapshot.jpg?view=original | GET /streams/main/snapshot.jpg?view=mask
    GET /streams/main/snapshot.jpg?view=overlay | GET /healthz | GET /readyz | GET /metrics | GET /api/status
    GET /api/schema | GET /api/streams/main/settings | PATCH /api/streams/main/settings
    DELETE /api/streams/main/settings | GET /api/streams/main/tuning | POST /api/streams/main/tuning
"""
CLUSTER_ROUTES = """
    GET / | GET /healthz | GET /readyz | GET /metrics | GET /api/status | GET /api/targets
    PATCH /api/streams/main/settings | POST /streams/main/snapshot.jpg
"""
# Every part fails, so that the metrics and the status have something to say about each.
BELT = "demo:conveyor", "--preset", "inspection", "--set", "inspect.accept.area=[0,1]"
_LIMITS = {"minimum": "from", "exclusiveMinimum": "from", "maximum": "to", "maxItems": "to"}


def python():
    public = {name: getattr(streamer, name) for name in streamer.__all__}
    public |= {f"ops.{name}": getattr(streamer.ops, name) for name in streamer.ops.__all__}
    for name, thing in public.items():
        yield f"python {name}"
        if inspect.isclass(thing):
            yield from (
                f"python {name} is a {base.__name__}"
                for base in thing.__mro__
                if base.__module__ == "builtins"
            )
            if dataclasses.is_dataclass(thing):
                yield from (f"python {name}.{field.name}" for field in dataclasses.fields(thing))
            for member, value in vars(thing).items():
                if not member.startswith("_"):
                    yield f"python {name}.{member}"
                if inspect.isfunction(value) and (member == "__init__" or not member.startswith("_")):
                    yield from _arguments(f"{name}.{member}", value)
        elif callable(thing):
            yield from _arguments(name, thing)


def _arguments(name, function):
    parameters = list(inspect.signature(function).parameters.values())
    for position, each in enumerate(parameters):
        place = f"at {position}" if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.description
        default = "" if each.default is each.empty or callable(each.default) else f" = {each.default!r}"
        yield f"python {name} takes {each.name} {place}{default}"
    required = [
        each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD
    ]
    yield f"python {name} requires only ({', '.join(required)})"


def commands(command=None, name="streamer"):
    command = command or typer.main.get_command(app)
    yield f"command {name}"
    for each in command.params:
        kind = "switch" if getattr(each, "is_flag", False) else "repeatable" if each.multiple else "value"
        flags = each.opts if each.param_type_name == "option" else [f"argument {each.metavar.strip('[]')}"]
        yield from (f"command {name} takes {flag} ({kind})" for flag in flags)
    for inner, subcommand in getattr(command, "commands", {}).items():
        yield from commands(subcommand, f"{name} {inner}")


def settings():
    for section in (DaemonSettings, StreamSettings):
        schema = section.model_json_schema()
        yield from _keys(schema, schema["$defs"], "")


def _keys(table, definitions, prefix):
    for name, field in table["properties"].items():
        key = prefix + name
        if "$ref" in field:
            yield from _keys(definitions[field["$ref"].rpartition("/")[2]], definitions, f"{key}.")
            continue
        yield f"setting {key} = {json.dumps(field.get('default'))}"
        for form in field.get("anyOf", [field]):
            yield f"setting {key} takes {form['type']}"
            yield from (f"setting {key} takes {json.dumps(choice)}" for choice in form.get("enum", ()))
            yield from (
                f"limit {key} {word} {form[limit]}" for limit, word in _LIMITS.items() if limit in form
            )


def served(folder):
    address = f"ipc://{folder}/frames"
    environment = {**os.environ, "XDG_STATE_HOME": str(folder)}
    daemon = Daemon(folder / "log", *BELT, "-o", f"zmq+{address}", command=COLD_COMMAND, env=environment)
    try:
        daemon.await_address()
        until(lambda: (daemon.stream()["inspection"] or {}).get("recent_failures"))
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.rcvtimeo, subscriber.subscribe = 30_000, b""
            subscriber.connect(address)
            yield from (f"zeromq header {key}" for key in json.loads(subscriber.recv_multipart()[0]))
        yield from (line.replace(str(folder), "") for line in _answers("daemon", daemon, ROUTES))
    finally:
        daemon.close()


def served_by_a_cluster():
    front, listener = FrontServer(DaemonSettings()), socket.create_server(("127.0.0.1", 0))
    front.streams = {"main": Placement("running", 1.0, "127.0.0.1", None, "127.0.0.1", 1, 1)}
    front.serve(Listeners(listener, None))
    client = Daemon.__new__(Daemon)
    client.url, client.headers = f"http://127.0.0.1:{listener.getsockname()[1]}", {}
    yield from _answers("cluster", client, CLUSTER_ROUTES)


def _answers(server, client, routes):
    for route in filter(None, map(str.strip, routes.replace("\n", "|").split("|"))):
        method, path = route.split()
        with client.open(path, b"{}" if method in ("PATCH", "POST") else None, method) as response:
            kind = response.headers.get_content_type()
            yield f"{server} {route} gives {response.status} {kind}"
            if kind == "application/json" and not path.endswith(("schema", "settings")):
                yield from (f"{server} {route} has {key}" for key in _paths(json.load(response)))
            elif path == "/metrics":
                for family in text_string_to_metric_families(response.read().decode()):
                    yield f"{server} metric {family.name} is a {family.type}"
                    yield from (
                        f"{server} metric {each.name} has {sorted(each.labels)}" for each in family.samples
                    )


def _paths(value, prefix=""):
    if isinstance(value, list):
        for each in value:
            yield from _paths(each, prefix)
    elif isinstance(value, dict) and not prefix.endswith("gaps."):  # which only a busy machine has
        for key, inner in value.items():
            yield prefix + key
            yield from _paths(inner, f"{prefix}{key}.")


def surface(folder):
    return {*python(), *commands(), *settings(), *served(folder), *served_by_a_cluster()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(*sorted(surface(Path(scratch))), sep="\n")
