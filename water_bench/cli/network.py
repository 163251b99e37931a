"""`water-bench network`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from water_bench.cli.output import (
    JsonFlag,
    OverwriteFlag,
    print_json,
    print_table,
    refuse_existing,
    say,
)
from water_envs import InputError
from water_envs.files import write_text


def network(
    source: Annotated[
        str, typer.Argument(metavar="NETWORK", help="A .inp, its plant file, or a network's id.")
    ],
    plant_file: Annotated[
        Path | None,
        typer.Option(
            "--plant",
            metavar="FILE.toml",
            help="Write a plant file, in which to choose the links, the tariff and the limits.",
        ),
    ] = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Say what an EPANET network holds, and how well the planners' model of it fits."""
    from baselines.catalogue import plant_class
    from water_envs.network.plant import NetworkPlant
    from water_envs.network.plant_file import plant_file_text

    if plant_file is not None:
        if Path(source).suffix.lower() != ".inp" or plant_file.suffix.lower() != ".toml":
            raise InputError("A plant file is made from a .inp, and its name ends in .toml.")
        refuse_existing(plant_file, overwrite=overwrite)
    plant = plant_class(source)()
    if not isinstance(plant, NetworkPlant):
        raise InputError(f"{source} is no EPANET network. See it with: water-bench list {source}")
    found, remarks = _found(plant), plant.remarks()
    if plant_file is not None:
        write_text(plant_file, plant_file_text(plant.problem, Path(source), plant_file))
    if not as_json:  # Before the fit, which takes a while.
        for part, records in found.items():
            print_table(part.capitalize(), list(records[0]), (list(r.values()) for r in records))
        say("\n".join([*remarks, *[f"Wrote {plant_file}. Give it as ENV."] * bool(plant_file)]))
    accuracy = plant.twin.accuracy
    if as_json:
        model = {"report": accuracy.lines(), "warning": accuracy.warning}
        print_json({**found, "remarks": remarks, "model": model, "plant_file": plant_file})
    else:
        say("\n".join(["", *accuracy.lines()]))


def _found(plant: Any) -> dict[str, list[dict[str, Any]]]:
    problem, network, survey = plant.problem, plant.problem.network, plant.problem.survey
    actions = dict(zip(problem.links, plant.actions.names, strict=True))
    energies = dict(zip(network.pumps, survey.daily_energy, strict=True))
    prices = dict(zip(network.pumps, problem.prices.values, strict=True))
    return {
        "network": [
            {
                "customers": len(network.customers),
                "mean demand (m³/h)": network.mean_demand,
                "energy a day (kWh)": survey.daily_energy.sum(),
                "hydraulic step (s)": network.hydraulic_step,
                "rules repeat after (h)": network.cycle // 3600,
            }
        ],
        "tanks": [
            {
                "id": tank.id,
                "lowest (m)": tank.low,
                "floor (m)": floor,
                "highest (m)": tank.high,
                "capacity (m³)": tank.capacity,
                "water value (kWh/m³)": value,
            }
            for tank, floor, value in zip(
                network.tanks, problem.floors, plant.water_values(network.mean_demand), strict=True
            )
        ],
        "links": [
            {
                "id": link.id,
                "action": actions.get(link, "none: it keeps the file's rules"),
                "energy a day (kWh)": energies.get(link),
                "lowest price of a kWh": prices[link].min() if link.is_pump else None,
                "highest": prices[link].max() if link.is_pump else None,
            }
            for link in network.links
        ],
    }
