"""Fit the network tracks' twins and tune their triggers again, and put both in the package.

Run it after a change to the truth, the cost, the fit or the tuning. It takes about a minute. The
tracks' results and `bptt` agents depend on these files, so compute and train those again.
"""

import gymnasium as gym

from baselines.catalogue import plant_class
from baselines.network.trigger_tuning import trigger_arrays, triggers_file
from water_envs import env_ids
from water_envs.network.plant import NetworkPlant
from water_envs.network.twin import store, twin_arrays, twin_file


def main() -> None:
    tracks = [env_id for env_id in env_ids() if issubclass(plant_class(env_id), NetworkPlant)]
    written = set()
    for env_id in tracks:
        plant = gym.make(env_id).get_wrapper_attr("plant")
        for name, make in ((twin_file, twin_arrays), (triggers_file, trigger_arrays)):
            written.add(path := store.SHIPPED / name(plant))
            store.write(path, make(plant))
        print(env_id, *plant.twin.accuracy.lines())
    for stale in set(store.SHIPPED.glob("*.npz")) - written:
        stale.unlink()


if __name__ == "__main__":
    main()
