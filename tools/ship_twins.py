"""Work out the network tracks' water values, twins and triggers again, and put them in the package.

Run it after a change to the truth, the cost, the fit or the tuning. It takes about a minute. The
tracks' results and agents depend on these files, so compute and train those again.
"""

import gymnasium as gym

from baselines.catalogue import plant_class
from baselines.network.trigger_tuning import trigger_arrays, triggers_file
from water_envs import env_ids
from water_envs.network import store
from water_envs.network.plant import NetworkPlant
from water_envs.network.twin import twin_arrays, twin_file
from water_envs.network.water_values import value_arrays, values_file


def main() -> None:
    kinds = {env_id: plant_class(env_id) for env_id in env_ids()}
    tracks = {env_id: kind for env_id, kind in kinds.items() if issubclass(kind, NetworkPlant)}
    for stale in store.SHIPPED.glob("*.npz"):
        stale.unlink()
    for env_id, kind in tracks.items():
        plant = kind()
        for demand in plant.valued_demands:
            case = plant.problem, demand, "price" in plant.forecasted
            store.write(store.SHIPPED / values_file(*case), value_arrays(*case))
        plant = gym.make(env_id).get_wrapper_attr("plant")
        for name, make in ((twin_file, twin_arrays), (triggers_file, trigger_arrays)):
            store.write(store.SHIPPED / name(plant), make(plant))
        print(env_id, *plant.twin.accuracy.lines())


if __name__ == "__main__":
    main()
