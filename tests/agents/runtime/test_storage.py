import io
import json
import shutil
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agents
from agents.runtime.catalogue import SHIPPED
from water_bench import evaluate
from water_envs import IncrementalAction, InputError

ENV = "SurgeTank-v0"
SOUND = SHIPPED / ENV / "ppo" / "seed-0"


def with_array(name, array):
    def spoil(record, folder):
        with np.load(folder / record["weights"]) as stored:
            arrays = {**stored, name: array}
        np.savez(folder / record["weights"], **arrays)

    return spoil


def with_member(shape, megabytes):
    """Weights whose header states a shape, with zeros after it."""

    def spoil(record, folder):
        header = io.BytesIO()
        stated = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header, stated)
        packing = {"compression": zipfile.ZIP_DEFLATED, "compresslevel": 1}
        with (
            zipfile.ZipFile(folder / record["weights"], "w", **packing) as archive,
            archive.open("0.weight.npy", "w") as member,
        ):
            member.write(header.getvalue())
            for _ in range(megabytes):
                member.write(bytes(10**6))

    return spoil


def with_wrapper(count=1, **wrapper):
    return lambda record, _: record.update(wrappers=[wrapper] * count + record["wrappers"])


def with_training(**entries):
    return lambda record, _: record["training"].update(entries)


def test_shipped_agents_are_arrays_and_json(env_id, agent):
    files = [path for path in (SHIPPED / env_id / agent).rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".json", ".npz"}
    for path in files:
        if path.suffix == ".npz":
            with np.load(path, allow_pickle=False) as arrays:
                assert all(arrays[name].dtype.kind == "f" for name in arrays)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda record, _: record.update(format=99), "Upgrade water-envs"),
        (lambda record, _: record.update(env="this:SurgeTank-v0"), "damaged"),
        (lambda record, _: record.update(env="Gone-v0"), "Unknown environment"),
        (lambda record, _: record.pop("layers"), "damaged"),
        (lambda record, _: record["observations"].reverse(), "other signals"),
        (lambda record, folder: (folder / record["weights"]).write_bytes(b"PK"), "damaged"),
        (lambda record, folder: (folder / record["weights"]).unlink(), "damaged"),
        (lambda record, _: record.update(parameters=[1]), "parameter"),
        (lambda record, _: record["parameters"].update(area=10**400), "damaged|finite"),
        (lambda record, _: record.update(layers=["tanh"] * 2000), "limit is 1,000"),
        (lambda record, _: record["layers"].pop(0), "damaged"),
        (with_array("0.bias", np.full(64, np.nan)), "bias of layer 0 .* finite"),
        (with_array("0.bias", np.zeros((10**5, 1))), "does not fit the 64 values"),
        (with_array("4.weight", np.zeros((64, 2))), "gives 2 actions"),
        (with_member((10**6, 10**6), 0), "damaged .*states the shape"),
        (with_array("0.bias", np.zeros(64, np.float32)), "no longer matches the digest"),
        (with_member((7, 7_500_000), 210), "unpack to 210 MB"),
        (with_wrapper(kind="frame_stack", frames=10**9), "at most 1,?000"),
        (with_wrapper(3, kind="frame_stack", frames=1000), "limit is 100,000"),
        (with_wrapper(101, kind="action_repeat", repeat=1), "limit is 100"),
        (with_wrapper(kind="action_repeat", repeat=1e30), "damaged|at most"),
        (with_wrapper(kind="clip_observation", low=[0], high=[1]), "not for 7 values"),
        (with_training(data=[["digest"]]), "damaged"),
        (with_training(cpu_seconds="long"), "cpu_seconds must be"),
        (with_training(learning_curve=[[1, "low"]]), "learning_curve.* must be one finite number"),
        (with_training(help=["me"]), "training.help must be text"),
    ],
)
def test_a_damaged_agent_is_refused(spoil, message, tmp_path):
    folder = shutil.copytree(SOUND, tmp_path / "agent")
    record = json.loads((folder / "agent.json").read_text())
    spoil(record, folder)
    (folder / "agent.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=message):
        agents.load(folder)


@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_corrupt_weights_are_refused_or_act_as_before(place, bit, cut, tmp_path_factory):
    folder = shutil.copytree(SOUND, tmp_path_factory.mktemp("corrupt") / "agent")
    (weights,) = folder.glob("*.npz")
    content = bytearray(weights.read_bytes())
    at = int(place * len(content))
    content[at] ^= 1 << bit
    weights.write_bytes(content[:at] if cut else content)
    observation = np.linspace(-0.1, 0, 5)
    try:
        action = agents.load(folder).predict(observation)[0]
    except InputError:
        return
    assert action == agents.load(SOUND).predict(observation)[0]


def test_an_agent_is_refused_under_a_wrapper_that_changes_signals():
    for env in (
        gym.wrappers.NormalizeObservation(gym.make(ENV)),
        gym.wrappers.RescaleAction(gym.make(ENV), 0, 1),
        IncrementalAction(gym.make_vec(ENV, 2)),
    ):
        with pytest.raises(InputError, match="without the wrapper"):
            agents.load(ENV, "ppo", env=env)
    recorded = gym.wrappers.RecordEpisodeStatistics(gym.make(ENV))
    assert agents.load(ENV, "ppo", env=recorded).env_id == ENV


def test_an_agent_warns_off_its_training_plant():
    with pytest.warns(UserWarning, match="another plant.*area 2, not 1"):
        evaluate(ENV, "ppo", 1, parameters={"area": 2, "steps": 5})
    with pytest.warns(UserWarning, match="another plant"):
        agents.load(ENV, "ppo", env=gym.make(ENV, parameters={"step": 1}))


def test_unknown_agents_are_refused():
    for arguments, message in (
        ((ENV, "dqn"), "Unknown agent 'dqn'.*ppo"),
        ((ENV, "ppo", 77), "Unknown seed"),
        ((ENV,), "Name the agent too"),
        (("no/such/folder",), "not an exported agent"),
    ):
        with pytest.raises(ValueError, match=message):
            agents.load(*arguments)
