"""`cohda device probe` and `cohda device simulate`."""

import argparse
import json
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from device_adapters.interface import Context, DeviceError, Reading, Traits
from device_adapters.registry import open_adapter
from device_adapters.settings import read_toml
from device_adapters.simulated.examples import EXAMPLES, site_table
from device_adapters.simulated.maps import PlainMap, SunSpecBatteryMap
from device_adapters.simulated.plant import Plant
from device_adapters.simulated.server import serve
from device_adapters.sunspec.adapter import SunSpecAdapter
from gateway.cli.output import print_json, say
from gateway.documents import read_document
from gateway.errors import InputError
from gateway.flexibility.models import Device

_LINK_OPTIONS = ("unit_id", "timeout_s", "baudrate", "parity", "stopbits")
_BROKER_OPTIONS = ("timeout_s", "username", "password_file", "ca_file")
_RELAY_OPTIONS = ("preset", "channel")
_OPTIONS = {
    "sunspec": (*_LINK_OPTIONS, "base_address"),
    "modbus": (*_LINK_OPTIONS, "product"),
    "mqtt": (*_BROKER_OPTIONS, *_RELAY_OPTIONS),
}
_FORMS = "sunspec://HOST:PORT, modbus://HOST:PORT, modbus:///dev/PORT, mqtt://HOST:PORT/TOPIC, or a TOML file"


def probe_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help=f"{_FORMS} with an adapter's settings")
    parser.add_argument("--timeout-s", type=float, metavar="SECONDS", help="for each request")
    modbus = parser.add_argument_group("sunspec and modbus")
    modbus.add_argument("--unit-id", type=int, metavar="N", help="default: 1")
    modbus.add_argument("--base-address", type=int, metavar="N", help="sunspec; default: try 40000, 0 and 50000")
    modbus.add_argument("--product", metavar="FILE", help="modbus: a product file, or the name of a shipped one")
    modbus.add_argument("--baudrate", type=int, metavar="N", help="default: 19200")
    modbus.add_argument("--parity", choices=("none", "even", "odd"), help="default: even")
    modbus.add_argument("--stopbits", type=int, choices=(1, 2), help="default: 1")
    mqtt = parser.add_argument_group("mqtt")
    mqtt.add_argument("--preset", choices=("shelly", "tasmota"))
    mqtt.add_argument("--channel", type=int, metavar="N")
    mqtt.add_argument("--username")
    mqtt.add_argument("--password-file", metavar="FILE")
    mqtt.add_argument("--ca-file", metavar="FILE", help="use TLS, and trust this authority")


def probe(args: argparse.Namespace) -> None:
    names = {name for names in _OPTIONS.values() for name in names}
    options = {name: value for name in sorted(names) if (value := getattr(args, name)) is not None}
    settings: Mapping[str, Any]
    if "://" in args.device:
        settings, context = _from_url(args.device, options), Context(name="probe")
    else:
        settings, context = (
            _from_file(Path(args.device), options),
            Context(args.device, folder=Path(args.device).parent),
        )
    with closing(open_adapter(settings, context)) as adapter:
        reading = adapter.read()
        try:
            traits = adapter.traits()
        except DeviceError as error:  # the reading is still worth having
            traits = Traits(controllable=False, notes=(f"Its controls could not be examined. {error}",))
        models = adapter.models() if isinstance(adapter, SunSpecAdapter) else None
    if not args.json:
        print(_describe(reading, traits, models))
        return
    values = {name: getattr(reading, name) for name in ("power_kw", "state_of_charge", "temperature_c", "asleep")}
    abilities = {name: getattr(traits, name) for name in ("controllable", "expires", "notes")}
    print_json(values | abilities | ({} if models is None else {"models": models}))


def _from_url(text: str, options: Mapping[str, Any]) -> dict[str, Any]:
    try:
        url = urlsplit(text)
        address = {"host": url.hostname} | ({} if url.port is None else {"port": url.port})
    except ValueError as error:
        raise InputError(f"The device's address cannot be read ({error}). Write {_FORMS}.") from None
    path = unquote(url.path)
    if url.scheme not in _OPTIONS or url.query or url.fragment or "@" in url.netloc or not (url.hostname or path):
        raise InputError(f"The device's address has an unknown form. Write {_FORMS}, and the rest as options.")
    _refuse_options(set(options) - set(_OPTIONS[url.scheme]), f"{url.scheme}://")
    if url.scheme == "mqtt":
        if "preset" not in options or not url.hostname or not path[1:]:
            raise InputError("Write mqtt://HOST:PORT/TOPIC with --preset, or describe free topics in a TOML file.")
        broker = address | {name: options[name] for name in _BROKER_OPTIONS if name in options}
        relay = {name: options[name] for name in _RELAY_OPTIONS if name in options}
        return {"type": "mqtt", "broker": broker, "switch": {"topic": path[1:], "released": "on", **relay}}
    if url.scheme == "modbus" and "product" not in options:
        raise InputError("A Modbus device does not describe itself. Give its register map with --product.")
    if url.hostname and path.strip("/"):
        raise InputError(f"Nothing follows the port in {url.scheme}://HOST:PORT. Give a unit id with --unit-id.")
    return {"type": url.scheme, **(address if url.hostname else {"serial_port": path}), **options}


def _from_file(path: Path, options: Mapping[str, Any]) -> Mapping[str, Any]:
    if not path.is_file():
        raise InputError(f"{path} is neither a file nor an address. Write {_FORMS}.")
    _refuse_options(set(options), "a file of settings")
    document = read_toml(path)
    return table if isinstance(table := document.get("adapter"), dict) else document


def _refuse_options(names: set[str], where: str) -> None:
    if names:
        raise InputError(f"--{min(names).replace('_', '-')} does not apply to {where}. Leave it out.")


def _describe(reading: Reading, traits: Traits, models: list[int] | None) -> str:
    power_kw, charge, temperature_c = reading.power_kw, reading.state_of_charge, reading.temperature_c
    direction = "" if not power_kw else " (generating)" if power_kw > 0 else " (consuming)"
    control = "setpoints expire on the device" if traits.expires else "yes" if traits.controllable else "none found"
    rows = {
        "State": "asleep" if reading.asleep else "awake",
        "Power": "not offered" if power_kw is None else f"{power_kw:.3f} kW{direction}",
        "State of charge": "not offered" if charge is None else f"{100 * charge:.1f} %",
        "Temperature": "not offered" if temperature_c is None else f"{temperature_c:.1f} C",
        "Control": control,
    } | ({} if models is None else {"SunSpec models": ", ".join(map(str, models))})
    return "\n".join([*(f"{name:<17}{value}" for name, value in rows.items()), *traits.notes])


def simulate_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--kind", choices=EXAMPLES, default="battery", help="a typical device (default: battery)")
    which.add_argument("--device", type=Path, metavar="FILE", help="one device object of a scenario")
    parser.add_argument("--map", choices=("sunspec", "plain"), help="default: sunspec for a battery, otherwise plain")
    parser.add_argument("--host", default="127.0.0.1", help="default: 127.0.0.1; Modbus has no authentication")
    parser.add_argument("--port", type=int, default=5020, help="default: 5020; 0 takes any free port")
    parser.add_argument("--interval-minutes", type=int, default=15, metavar="N", help="of its series (default: 15)")


def simulate(args: argparse.Namespace) -> None:
    model: Device = read_document(args.device, Device, "json", "device") if args.device else EXAMPLES[args.kind]
    sunspec = args.map == "sunspec" if args.map else model.kind == "battery"
    if sunspec and model.kind != "battery":
        raise InputError("The SunSpec map is that of a battery. Use --map plain for other devices.")
    if not (0 <= args.port <= 65535 and args.interval_minutes > 0 and args.host):
        raise InputError("--port must be 0 to 65535, --interval-minutes at least 1, and --host not empty.")
    plant = Plant(model, args.interval_minutes, time.monotonic)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with serve(SunSpecBatteryMap(plant) if sunspec else PlainMap(plant), args.host, args.port) as port:
        kind = {"type": "sunspec"} if sunspec else {"type": "modbus", "product": "cohda-simulator"}
        adapter = kind | {"host": args.host, "port": port}
        table = site_table(model, adapter)
        try:
            say(f"Serving a simulated {model.kind} on {args.host}:{port}. Stop it with Ctrl-C.")
            if args.json:
                print_json({"host": args.host, "port": port, "adapter": adapter})
            else:
                print("# Paste into the gateway's configuration:\n[[site.devices]]")
                print("\n".join(f"{key} = {_toml(value)}" for key, value in table.items()))
            sys.stdout.flush()
            _narrate(plant)
        except KeyboardInterrupt:
            say("Stopped.")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value)


def _narrate(plant: Plant) -> None:
    last = None
    while True:
        state = plant.state()
        if last != (last := (round(state.power_kw, 2), state.controlled)):
            charge = "" if state.state_of_charge is None else f", {100 * state.state_of_charge:.0f} % full"
            control = "following a setpoint" if state.controlled else "under its own control"
            say(f"{time.strftime('%H:%M:%S')}  {state.power_kw:+.2f} kW{charge}, {control}")
        time.sleep(1)
