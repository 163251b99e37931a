"""An evolution strategy as a Stable-Baselines3 algorithm. Importing this loads PyTorch.

The method is that of Salimans et al. (2017), with mirrored pairs that meet the same episode. The
episode's luck then cancels, which matters where a policy decides only a few percent of the cost.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.foreign.stable_baselines import sb3, torch
from agents.foreign.torch_layers import NetworkPolicy
from water_envs.plant.parameters import checked_number

_OUTLIER = 4.0
"""A pair's difference in return is clipped at this many standard deviations."""


class Perceptron(NetworkPolicy, sb3.common.policies.BasePolicy):  # type: ignore[name-defined]
    """Layers of tanh units. The last layer starts at zero, so a hybrid starts as its controller."""

    def __init__(self, observation_space: Any, action_space: Any, net_arch: Sequence[int] = (16,)):
        super().__init__(observation_space, action_space)
        sizes = observation_space.shape[0], action_space.shape[0]
        layers = sb3.common.torch_layers.create_mlp(*sizes, list(net_arch), torch.nn.Tanh)
        self.network = torch.nn.Sequential(*layers)
        for weights in layers[-1].parameters():
            torch.nn.init.zeros_(weights)
        self.optimizer = torch.optim.Adam(self.parameters(), betas=(0.8, 0.95), maximize=True)

    def _predict(self, observation: Any, deterministic: bool = True) -> Any:
        return self.network(observation.float())


class ES(sb3.common.base_class.BaseAlgorithm):  # type: ignore[name-defined]
    """In a generation, each environment runs one episode with weights of its own.

    `deviation` is the spread of those weights around the policy's.
    """

    policy_aliases = {"MlpPolicy": Perceptron}  # noqa: RUF012

    def __init__(
        self,
        policy: Any,
        env: Any,
        learning_rate: Any = 0.03,
        deviation: float = 0.03,
        policy_kwargs: dict[str, Any] | None = None,
        tensorboard_log: str | None = None,
        seed: int | None = None,
        device: str = "cpu",
        _init_setup_model: bool = True,
    ) -> None:
        super().__init__(
            policy,
            env,
            learning_rate,
            policy_kwargs,
            tensorboard_log=tensorboard_log,
            device=device,
            support_multi_env=True,
            seed=seed,
        )
        self.deviation = checked_number("deviation", deviation, above=0)
        self.generator = np.random.default_rng(seed)
        if env is not None and env.num_envs % 2:
            raise ValueError("its environments go in pairs, so n_envs must be even.")
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        spaces = self.observation_space, self.action_space
        self.policy = self.policy_class(*spaces, **self.policy_kwargs)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    def learn(
        self,
        total_timesteps: int,
        callback: Any = None,
        tb_log_name: str = "ES",
        reset_num_timesteps: bool = True,
    ) -> "ES":
        # The batch itself, since the adapter's dictionary per environment would be slow.
        batch = self.env.unwrapped.batch
        seeds = self.env.unwrapped.pending_seeds()[: batch.num_envs // 2] * 2
        if None in seeds:
            seeds = self.generator.integers(2**31, size=batch.num_envs // 2).tolist() * 2
        end, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name
        )
        callback.on_training_start(locals(), globals())
        observations, _ = batch.reset(seed=seeds)
        while self.num_timesteps < end:
            self._update_current_progress_remaining(self.num_timesteps, end)
            self._update_learning_rate(self.policy.optimizer)
            self._generation(batch, observations)
            self.logger.dump(self.num_timesteps)
            if not callback.on_step():
                break
            observations, _ = batch.reset()
        callback.on_training_end()
        return self

    def _generation(self, batch: Any, observations: Any) -> None:
        pairs, parameters = batch.num_envs // 2, list(self.policy.parameters())
        # Environments are the last axis, so each product runs over contiguous memory.
        noises = [self.generator.standard_normal((*p.shape, pairs), np.float32) for p in parameters]
        own = [
            p.detach().numpy()[..., None] + self.deviation * np.concatenate([z, -z], axis=-1)
            for p, z in zip(parameters, noises, strict=True)
        ]
        returns, ended = np.zeros(batch.num_envs), False
        while not ended:
            x = np.ascontiguousarray(observations.T)
            for i in range(0, len(own), 2):
                x = np.einsum("oir,ir->or", own[i], np.tanh(x) if i else x) + own[i + 1]
            observations, rewards, terminated, truncated, _ = batch.step(x.T)
            returns += rewards
            ended = terminated[0] or truncated[0]
            self.num_timesteps += batch.num_envs
        gains = returns[:pairs] - returns[pairs:]
        gains = np.clip(gains / max(np.sqrt(np.mean(gains**2)), 1e-300), -_OUTLIER, _OUTLIER)
        for p, z in zip(parameters, noises, strict=True):
            p.grad = torch.from_numpy(z @ gains.astype(np.float32) / np.float32(pairs))
        self.policy.optimizer.step()
        self.logger.record("rollout/ep_rew_mean", returns.mean())
