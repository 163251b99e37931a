import pytest

import agents
from agents.training import run
from agents.training.recipe import read_recipe, recipes_to_ship
from water_envs import InputError

ENV = "SurgeTank-v0"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step = 5", "Did you mean 'steps'"),
        ("algorithm = 'DQN'", "Unknown algorithm"),
        ("n_envs = 20000", "at most 10000"),
        ("normalise_rewards = 'no'", "true or false"),
        ("[settings]\ngama = 0.9", "Did you mean 'gamma'"),
        ("[settings]\nbatch_size = 1", "refuses the recipe's settings"),
        ("[[wrappers]]\nkind = 'action_repeat'", "do not fit"),
        ("[settings]\npolicy_kwargs = { activation_fn = 'relu' }", "Choose from: Tanh"),
        ("algorithm = 'ES'\nn_envs = 3", "must be even"),
        ("algorithm = 'ES'\nnormalise_observations = true", "features"),
        ("[[wrappers]]\nkind = 'residual'\ncontroller = 'pip'", "Did you mean 'pipp'"),
        ("format = 3", "Upgrade"),
        ("patience = 0", "above 0"),
        ("algorithm = ['PPO']", "Unknown algorithm"),
        ("steps = '1e6'", "without quotes"),
        ("validation_episodes = 1e7", "at most"),
        ("wrappers = 5", "wrappers must be a list"),
        ("[wrappers]\nkind = 'action_repeat'", r"Start each table with \[\[wrappers\]\]"),
        ("randomise = [0.5, 1.5]", "randomise must be a table"),
        ("randomise.aera = [0.5, 1.5]", "Did you mean 'area'"),
        ("scenario = ['default', 'nosy']", "Did you mean 'noisy'"),
        pytest.param(
            f"n_envs = 1e4\n[[wrappers]]\nkind = 'observation_features'\nfeatures = {[{}] * 20000}",
            "batch would hold",
            id="many features",
        ),
        ("split = 'test'", "Choose from: train, train-varied"),
        ("split = 'train-varied'", "needs data"),
        ("scenario = 5", "a name, a TOML file, or a list"),
        ("[[wrappers]]\nkind = 'frame_stack'\nframes = 2", "Unknown kind of wrapper"),
        ("settings.learning_rate = '1e-3'", "without quotes"),
        ("settings.learning_rate = 1e6", "at most 1"),
        ("settings.gamma = nan", "finite"),
        ("settings.n_epochs = 2.5", "whole"),
        ("settings.use_sde = 'false'", "true or false"),
        ("settings.tau = 0.1", "Unknown setting of PPO: 'tau'"),
        ("settings.rollout_buffer_class = 'RolloutBuffer'", "Unknown entry in settings"),
        ("settings.policy_kwargs = [64]", "as a table"),
        ("settings.policy_kwargs.net_arch = 64", "as a list"),
        ("settings.policy_kwargs.net_arch = [100000, 100000]", "at most 4,?096"),
        ("settings.policy_kwargs.net_arch.vf = [100000]", r"net_arch.vf\[0\] must be at most 4"),
        ("settings.policy_kwargs.net_arch = [4096, 4096, 4096]", "network would hold"),
        ("settings.n_steps = 1e6", "buffer would hold"),
        ("algorithm = 'A2C'\nsettings.n_steps = 1e4", "batch would hold"),
        ("algorithm = 'SAC'\nsettings.buffer_size = 1e10", "buffer would hold"),
        ("algorithm = 'SAC'\nsettings.batch_size = 1e7", "batch would hold"),
        ("algorithm = 'SAC'\nsettings.ent_coef = 'auto_'", "without quotes"),
        ("algorithm = 'SAC'\nsettings.policy_kwargs.net_arch.pi = [8]", "refuses"),
        ("algorithm = 'TD3'\nsettings.action_noise = -1", "at least 0"),
        ("algorithm = 'ES'\nsettings.policy_kwargs.net_arch = [2000, 2000]", "generation would"),
        ("algorithm = 'BPTT'\nsettings.gamma = 0.9", "Unknown setting of BPTT"),
        ("algorithm = 'BPTT'\nsettings.units = 513", "at most 512"),
        ("algorithm = 'BPTT'\nsettings.action_scale = 0", "above 0"),
        ("algorithm = 'BPTT'\nsettings.action_scale = [1, 0]", r"action_scale\[1\].*above 0"),
        ("algorithm = 'BPTT'\nn_envs = 1e4", "window would hold"),
        ("algorithm = 'BPTT'\ncompress_rewards = true", "Leave compress_rewards out"),
        ("algorithm = 'PPO-RNN'\n[[wrappers]]\nkind = 'incremental_action'", "Leave wrappers out"),
        ("algorithm = 'PPO-RNN'\nn_envs = 12", "multiple of 8"),
        ("settings.units = 8", "Unknown setting of PPO"),
    ],
)
def test_a_bad_recipe_is_refused(text, message, tmp_path):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        agents.train(ENV, tmp_path / "run", recipe=tmp_path / "recipe.toml")
    assert not (tmp_path / "run").exists()


def test_recipes_with_memory_take_the_mixture_on_every_plant(env_id):
    plans = {name: read_recipe(env_id, name) for name in {*recipes_to_ship(env_id), "ppo-rnn"}}
    mixed = {name for name, plan in plans.items() if plan.scenario is not None}
    assert mixed == {"bptt", "ppo-rnn", *["ppo"] * (env_id == "TariffPlant-v0")}
    assert all(plans[name].scenario == ["default", "noisy", "mismatch"] for name in mixed)


@pytest.mark.parametrize("algorithm", ["BPTT", "PPO-RNN"])
@pytest.mark.parametrize(
    ("text", "reads_elapsed", "patience"),
    [
        ("format = 2", False, 0.5),
        ("format = 2\npatience = 1\nsettings.use_elapsed = true", True, 1),
        ("format = 1", True, 1),
        ("", True, 1),
        ("patience = 0.3\nsettings.use_elapsed = false", False, 0.3),
    ],
)
def test_each_format_has_its_own_defaults(algorithm, text, reads_elapsed, patience, tmp_path):
    (tmp_path / "recipe.toml").write_text(f"algorithm = '{algorithm}'\n{text}")
    plan = read_recipe(ENV, tmp_path / "recipe.toml").with_steps(5)
    assert (plan.recurrent_settings["use_elapsed"], plan.patience) == (reads_elapsed, patience)
    assert ("patience" in plan.as_record()) == (text not in ("", "format = 1"))


@pytest.mark.slow
@pytest.mark.parametrize("data", [None, {"inflow": {"train_length": "4 weeks"}}])
def test_a_shipped_recipes_drift_holds_only_for_its_own_data(data, tmp_path, monkeypatch):
    monkeypatch.setattr(run._Run, "train", lambda self, *_: self._learner().task.dataset.drift)
    drift = agents.train("SewageBasin-v0", tmp_path, recipe="ppo-rnn", data=data)
    stated = read_recipe("SewageBasin-v0", "ppo-rnn").settings["drift"]
    assert drift == pytest.approx(stated if data is None else (50 / 3) ** 0.25, abs=0.01)
