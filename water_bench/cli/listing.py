"""`water-bench list`."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Annotated, Any

import typer

import agents
from baselines.catalogue import catalogue, plant_class
from water_bench.cli.output import JsonFlag, note, print_json, print_table, say
from water_bench.scoring.policy_names import with_options
from water_envs import env_ids
from water_envs.core.registration import resolve
from water_envs.errors import MissingExtraError


def list_plants(
    env: Annotated[str | None, typer.Argument(help="An id, to see all of that plant.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the plants, or one plant's scenarios, signals, parameters and policies."""
    plants = [_describe(env)] if env else list(_available())
    if as_json:
        print_json(plants[0] if env else {"plants": plants})
    elif env:
        say(f"{plants[0]['id']}: {plants[0]['description']}\n")
        for part, records in plants[0].items():
            if isinstance(records, list) and records:
                print_table(part.capitalize(), list(records[0]), map(_cells, records))
    else:
        parts = ("scenarios", "policies")
        rows = [
            [p["id"], p["description"], *(", ".join(r["name"] for r in p[part]) for part in parts)]
            for p in plants
        ]
        print_table("Plants", ["id", "description", *parts], rows)


def _available() -> Iterator[dict[str, Any]]:
    for env_id in env_ids():
        try:
            yield _describe(env_id)
        except MissingExtraError as error:
            note(f"Left out: {env_id}. {error}")


def _cells(record: dict[str, Any]) -> list[Any]:
    return [
        " ".join(with_options("", {n: v})[1:] for n, v in value.items())
        if isinstance(value, dict)
        else value
        for value in record.values()
    ]


def _describe(env_id: str) -> dict[str, Any]:
    """Describe a plant from its class, so that a real track is listed even without its data."""
    kind = plant_class(env_id)
    plant = kind(kind.Parameters().updated(kind.scenarios["default"].parameters))
    policies = [
        *((name, b.description, b.defaults(plant)) for name, b in catalogue(plant).items()),
        *((name, "a trained agent", {"seed": 0}) for name in agents.names(env_id)),
        ("oracle", "a yardstick that knows the true plant and the future", {}),
    ]
    return {
        "id": resolve(env_id),
        "description": (plant.__doc__ or "").strip().partition("\n")[0],
        "scenarios": [
            {"name": n, "description": s.description} for n, s in plant.scenarios.items()
        ],
        **{
            group: [
                {
                    key: getattr(signal, key)
                    for key in ("name", "unit", "low", "high", "description")
                }
                for signal in getattr(plant, group)
            ]
            for group in ("actions", "observations", "data", "states", "disturbances")
        },
        "parameters": [
            {
                "name": spec.name,
                "value": getattr(plant.parameters, spec.name),
                "unit": spec.metadata.get("unit", ""),
                "description": spec.metadata.get("description", ""),
            }
            for spec in fields(plant.parameters)
        ],
        "policies": [{"name": n, "description": d, "options": o} for n, d, o in policies],
    }
