"""do-mpc: the reference back end of the tracking MPC, and any plant as a do-mpc model."""

import warnings
from types import ModuleType
from typing import Any

import casadi as ca
import numpy as np

from baselines.nominal_model import tangent
from baselines.tracking_mpc.problem import TrackingProblem
from water_envs import Plant, Signal, Signals, ops
from water_envs.core.trace.commands import command
from water_envs.core.trace.interrupts import interruptible
from water_envs.core.trace.model import PlantModel
from water_envs.core.trace.step import column
from water_envs.plant.signals import Array

_SOLVER_OPTIONS = {
    "show_eval_warnings": False,
    "calc_lam_p": False,
    # Without these, IPOPT throws most of a warm start away, and takes half as long again.
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-6,
    "ipopt.warm_start_bound_push": 1e-6,
    "ipopt.warm_start_slack_bound_push": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-6,
}


def import_do_mpc() -> ModuleType:
    """Import do-mpc, which takes seconds, without its warnings about features we do not use."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc

    return do_mpc


def plant_model(plant: Plant) -> Any:
    """The nominal plant as a do-mpc model, which `baselines.do_mpc_model` describes."""
    model = import_do_mpc().model.Model("discrete")

    def declare(kind: str, signals: Signals, prefix: str = "") -> ca.SX:
        return column(model.set_variable(kind, prefix + name) for name in signals.names)

    state, previous = declare("_x", plant.states), declare("_x", plant.actions, "previous_")
    asked = column(_declare_input(model, signal) for signal in plant.actions)
    action = column(
        asked[i] if signal.levels else command(signal, asked[i], previous[i])
        for i, signal in enumerate(plant.actions)
    )
    disturbance = declare("_tvp", plant.disturbances)
    nominal = PlantModel(plant)
    moved = nominal.relaxed_step(state, action, previous, disturbance)
    for i, name in enumerate(plant.states.names):
        model.set_rhs(name, moved.state[i])
    for i, name in enumerate(plant.actions.names):
        model.set_rhs(f"previous_{name}", moved.applied[i])
    for i, name in enumerate(plant.outputs.names):
        model.set_expression(name, moved.outputs[i])
    model.set_expression("cost", moved.cost)
    model.set_expression("violation", moved.violation)
    model.set_expression("terminal_cost", nominal.terminal_cost(state, disturbance))
    beyond = [
        sign * (asked[i] - previous[i]) - signal.max_move
        for i, signal in enumerate(plant.actions)
        if signal.max_move
        for sign in (1, -1)
    ]
    if beyond:
        model.set_expression("beyond_max_move", column(beyond))
    model.setup()
    return model


def _declare_input(model: Any, action: Signal) -> ca.SX:
    """An action with levels is a whole-number input, which makes do-mpc solve with Bonmin."""
    levels = action.levels
    if levels is None:
        return model.set_variable("_u", action.name)
    if levels == tuple(range(int(action.low), int(action.high) + 1)):
        return model.set_variable("_u", action.name, input_type_integer=True)
    index = model.set_variable("_u", f"{action.name}_index", input_type_integer=True)
    steps = enumerate(np.diff(levels).tolist())
    return levels[0] + sum(rise * ops.clip(index - k, 0, 1) for k, rise in steps)


class DoMpcSolver:
    """The tracking problem, stated for do-mpc and solved by IPOPT from the last solution."""

    @interruptible()
    def __init__(self, problem: TrackingProblem) -> None:
        self._problem = problem
        do_mpc = import_do_mpc()
        nx, nu, nd = (problem.model.numel_in(i) for i in range(3))
        model = do_mpc.model.Model("discrete")
        x, u = model.set_variable("_x", "x", (nx, 1)), model.set_variable("_u", "u", (nu, 1))
        given = model.set_variable("_tvp", "given", (2 * nx + nu + nd, 1))
        model.set_rhs("x", self._following(x, u, given))
        model.setup()

        x, u, given = model.x["x"], model.u["u"], model.tvp["given"]
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon, mpc.settings.t_step = problem.horizon, 1.0
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.supress_ipopt_output()
        mpc.settings.nlpsol_opts.update(_SOLVER_OPTIONS)
        error = ca.dot(ca.DM(problem.state_weights), (x - given[-nx:]) ** 2)
        mpc.set_objective(lterm=error, mterm=error)
        mpc.set_rterm(u=problem.move_weights)
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = problem.action_limits
        # do-mpc's soft limits hold for stages 0 to N − 1, so they go on each one's next state.
        following, (low, high) = self._following(x, u, given), problem.state_limits
        beyond = [following[i] - end for i, end in enumerate(high.tolist()) if end < np.inf]
        beyond += [end - following[i] for i, end in enumerate(low.tolist()) if end > -np.inf]
        if beyond and problem.limit_weight:
            weight = problem.limit_weight
            mpc.set_nl_cons(
                "limits", column(beyond), ub=0, soft_constraint=True, penalty_term_cons=weight
            )
        self._given = template = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: template)
        with warnings.catch_warnings():
            # do-mpc calls NumPy on CasADi values, which CasADi 3.8 warns of.
            warnings.simplefilter("ignore", FutureWarning)
            mpc.setup()

    def _following(self, x: ca.SX, u: ca.SX, given: ca.SX) -> ca.SX:
        model, nx, nu = self._problem.model, x.numel(), u.numel()
        x0, u0, d = given[:nx], given[nx : nx + nu], given[nx + nu : -nx, 0]
        if self._problem.form != "successive":
            return model(x, u, d)
        value, slope = tangent(model)(x0, u0, d)
        return value + slope[:, : nx + nu] @ ca.vertcat(x - x0, u - u0)

    @interruptible()
    def solve(self, given: Array, memory: Any) -> Array | None:
        mpc = self._mpc
        state, previous, _ = np.split(given, np.cumsum([mpc.model.n_x, mpc.model.n_u]))
        self._given.master = ca.DM(np.tile(given, self._problem.horizon + 1))
        mpc.u0 = previous
        # One solver serves every row, so each row brings its own warm start.
        mpc.flags["initial_run"] = mpc.flags["set_initial_guess"] = bool(memory)
        if memory:
            mpc.opt_x_num.master, mpc.lam_x_num, mpc.lam_g_num = memory["solution"]
        else:
            mpc.x0 = state
            mpc.opt_x_num.master = ca.DM.zeros(mpc.n_opt_x)
            mpc.set_initial_guess()
        action = mpc.make_step(state)
        mpc.reset_history()  # Its log would grow without end.
        memory["solution"] = ca.DM(mpc.opt_x_num.master), mpc.lam_x_num, mpc.lam_g_num
        return action[:, 0] if mpc.solver_stats["success"] else None

    def __reduce__(self) -> tuple[Any, ...]:
        return DoMpcSolver, (self._problem,)
