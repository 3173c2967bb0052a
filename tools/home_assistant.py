"""Run by Home Assistant's own Python: has its core take our daemon up, and prints what it makes of it.

The arguments are `onvif` or `mqtt`, a folder for its config, a user, a password, and each HOST:PORT.
"""

import asyncio
import json
import sys

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.components import camera
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component


async def started(folder):
    """Without the web interface and the default integrations, which would be many more packages."""
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    for name in ("homeassistant", "stream"):
        assert await async_setup_component(hass, name, {}), name
    await hass.async_start()
    return hass


async def adopt(hass, address, login):
    """The form's last step, and for each camera entity what it shows, or None if it is disabled."""
    host, port = address.split(":")
    step = await hass.config_entries.flow.async_init("onvif", context={"source": "user"})
    for answers in ({"auto": False}, {"name": f"box {port}", "host": host, "port": int(port), **login}):
        step = await hass.config_entries.flow.async_configure(step["flow_id"], answers)
    if step["type"] != "create_entry":
        return step.get("reason") or step["errors"]
    await hass.async_block_till_done()
    entities = entity_registry.async_entries_for_config_entry(
        entity_registry.async_get(hass), step["result"].entry_id
    )
    return {
        each.unique_id.partition("#")[2]: None if each.disabled else await shown(hass, each.entity_id)
        for each in entities
        if each.domain == "camera"
    }


async def shown(hass, entity):
    stream = await camera.get_camera_from_entity_id(hass, entity).async_create_stream()
    live = stream.add_provider("hls")
    await stream.start()
    await asyncio.wait_for(live.recv(), 60)
    tracks = [name for name in ("avc1", "mp4a") if name.encode() in live.last_segment.init]
    await stream.stop()
    return [(await camera.async_get_image(hass, entity)).content_type, *tracks]


async def discover(hass, address, login):
    """The state of each entity that a broker's messages bring, once one of them has a problem."""
    host, port = address.split(":")
    step = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    others = {"other_settings": {"set_client_cert": False, "set_ca_cert": "off"}}
    await hass.config_entries.flow.async_configure(
        step["flow_id"], {"broker": host, "port": int(port), **login, **others}
    )
    async with asyncio.timeout(60):
        while (
            "on" not in (states := {each.entity_id: each.state for each in hass.states.async_all()}).values()
        ):
            await asyncio.sleep(0.2)
    return states


async def main(way, folder, username, password, *addresses):
    hass = await started(folder)
    try:
        login = {"username": username, "password": password}
        print(
            json.dumps(
                [await {"onvif": adopt, "mqtt": discover}[way](hass, each, login) for each in addresses]
            )
        )
    finally:
        await hass.async_stop()


asyncio.run(main(*sys.argv[1:]))
