"""`plantloop rig`: build a hardware FMU, check a rig's tags, or serve a virtual rig."""

import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cosim._api.rig import build_rig, check_rig, serve_rig
from fmus._common.errors import InputError, RunError

if TYPE_CHECKING:
    from cosim._rig.virtual import VirtualRig

app = typer.Typer(help="Work with a live rig, or with a virtual one.", no_args_is_help=True)

PlantArgument = Annotated[Path, typer.Argument(help="The FMU of the simulated plant.")]
Assignments = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE")]


@app.command()
def build(
    plant: PlantArgument,
    tags: Annotated[Path, typer.Argument(help="The tag map.")],
    out: Annotated[Path | None, typer.Option(help="Default: <plant>-hardware.fmu.")] = None,
    platforms: Annotated[str, typer.Option(help="Further platforms, such as win64.")] = "",
) -> None:
    """Write a hardware FMU with the same inputs and outputs as the plant."""
    written = build_rig(plant, tags, out=out, platforms=platforms.replace(",", " ").split())
    typer.echo(f"Wrote {written}")


@app.command()
def check(tags: Annotated[Path, typer.Argument(help="A tag map, or a hardware FMU.")]) -> None:
    """Connect, and show each tag's type, value, quality and writability. Writes nothing."""
    from rich.console import Console
    from rich.table import Column, Table

    statuses = check_rig(tags)
    headers = ("Tag", "Address", "Type", "Raw", "Value", "Quality", "Writable")
    table = Table(*(Column(header, overflow="fold") for header in headers), box=None)
    for tag in statuses:
        numbers = (f"{number:.6g}" for number in (tag.raw, tag.value))
        writable = "yes" if tag.is_writable else "no"
        table.add_row(tag.name, tag.address, tag.type or "?", *numbers, tag.quality, writable)
    Console(markup=False, emoji=False, highlight=False).print(table)
    if problems := [f"{tag.name} {tag.problem}" for tag in statuses if tag.problem]:
        raise RunError("The rig is not ready to be armed:\n  " + "\n  ".join(problems))
    typer.echo("Every tag is in order. Compare each value with the rig's own display.")


@app.command()
def serve(
    plant: PlantArgument,
    tags: Annotated[Path | None, typer.Option(help="A tag map whose addresses to serve.")] = None,
    write_tags: Annotated[Path | None, typer.Option(help="Write the matching tag map.")] = None,
    protocol: Annotated[str | None, typer.Option(help="opcua or modbus.")] = None,
    port: Annotated[int, typer.Option(help="On 127.0.0.1; 0 takes any free one.")] = 4840,
    speed: Annotated[float, typer.Option(help="Plant seconds per second.")] = 1.0,
    noise: Annotated[
        list[str] | None, typer.Option(metavar="NAME=SIGMA", help="A sensor's noise.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(help="Such as kind=bad,tag=T,at=5min,duration=30.")
    ] = None,
    start: Assignments = None,
    parameter: Assignments = None,
    seed: Annotated[int, typer.Option(help="Of the noise.")] = 0,
) -> None:
    """Put the plant behind an OPC UA or Modbus server on loopback, until Ctrl-C."""
    server = serve_rig(
        plant,
        tags,
        protocol=protocol,
        port=port,
        speed=speed,
        noise=_pairs("--noise", noise),  # type: ignore[arg-type]
        faults=[_pairs("--fault", text.split(",")) for text in fault or ()],
        start=_pairs("--start", start),
        parameters=_pairs("--parameter", parameter),
        seed=seed,
    )
    with suppress(KeyboardInterrupt), server as rig:
        if write_tags:
            rig.write_tags(write_tags)
        typer.echo(f"Serving {plant} at {rig.url}. Its clock starts with the first request.")
        _show_state(rig)


def _pairs(option: str, texts: list[str] | None) -> dict[str, object]:
    pairs: dict[str, object] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"{option}: write '{text}' as NAME=VALUE.")
        pairs[name] = {"true": True, "false": False}.get(value, value)
        with suppress(ValueError):
            pairs[name] = float(value)
    return pairs


def _show_state(rig: "VirtualRig") -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        while True:
            state = rig.state()
            values = "  ".join(f"{name}={value:.5g}" for name, value in state.values.items())
            line = f"t={state.time:.0f} s  {values}  writes={state.writes}  (Ctrl-C ends)"
            live.update(Text(line), refresh=True)
            time.sleep(0.5)
