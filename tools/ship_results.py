"""Bring the shipped results, docs/leaderboard and the README's table up to date.

Only rows that have gone stale are computed, and an interrupted run resumes. A plant that has no
shipped results yet is left alone, so that its test episodes stay unseen.

python tools/ship_results.py [--jobs N]
"""

import argparse
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import water_bench
from water_bench.cli.output import progress
from water_bench.evaluation import seed_range
from water_bench.figures import save_figure
from water_bench.leaderboard import charts, files, fingerprints, report, shipped
from water_bench.leaderboard.entries import REFERENCE, built_in
from water_bench.leaderboard.running import FULL_EPISODES, FULL_SCENARIOS, compute
from water_bench.leaderboard.store import Store
from water_bench.setting import Setting
from water_bench.tables import cell
from water_envs import seeds
from water_envs.files import write_text

ROOT = Path(__file__).parents[1]
PUBLISHED = ("index.html", "leaderboard.md")
_AGREEMENT = 1e-3
"""Another processor's rounding, carried through an episode, stays within this share of its cost."""
_AGENTS = ("hybrid", "ppo", "sac")
_PAPERS_CONTROLLERS = {
    "SurgeTank-v0": ("pipp", "mpc"),
    "QuadrupleTank-v0": ("sindy-lmpc", "sindy-slmpc", "sindy-nmpc"),
    "Nitrification-v0": ("open-loop", "pi", "mpc", "empc1", "empc2"),
    "TreatmentPlant-v0": ("reactive", "mesh-mpc"),
}


def stale(env_id: str, known: shipped.Known) -> list[str]:
    """The entries that no longer cost what is known. `noisy` runs the most of a policy's code."""
    setting = Setting(env_id, "noisy")
    behaviour, found = fingerprints.of_environment(setting), []
    for name, (first, *_) in built_in(setting.make()).items():
        then = known.get((behaviour, first.fingerprint), {}).get(seeds.TEST)
        now = water_bench.evaluate(env_id, first.policy, 1, scenario="noisy").mean_cost
        if then is None or not math.isclose(now, then.result.cost, rel_tol=_AGREEMENT):
            found.append(name)
    return found


def headline_table(rows: Sequence[Mapping[str, Any]]) -> str:
    def against(row: Mapping[str, Any]) -> str:
        tied = ", tied" * (REFERENCE in row["tied_with"])
        return f"{report.percent(row['percent_over_tuned_mpc'])}%{tied}"

    lines = []
    for env_id, papers in _PAPERS_CONTROLLERS.items():
        own = {r["policy"]: r for r in rows if (r["env"], r["scenario"]) == (env_id, "default")}
        best = min((own[name] for name in papers), key=lambda row: row["mean_cost"])
        lines.append([
            f"`{env_id}`",
            cell(own[REFERENCE]["mean_cost"]),
            f"{against(best)} (`{best['policy']}`)",
            *(against(own[name]) for name in (*_AGENTS, "oracle")),
        ])  # fmt: skip
    header = ["Plant", f"Cost of `{REFERENCE}`", "The paper's best", *(f"`{a}`" for a in _AGENTS)]
    table = [[*header, "Oracle"], ["---", *["---:"] * (len(header))], *lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--jobs", type=int, help="processes; by default, one a core")
    jobs = parser.parse_args().jobs
    known, store = shipped.read(), Store(ROOT / "results" / "unfinished")
    settings = [Setting(e, scenario) for e in shipped.env_ids() for scenario in FULL_SCENARIOS]
    for env_id in shipped.env_ids():
        names = stale(env_id, known)
        print(f"{env_id}: stale are {', '.join(names) or 'none'}", flush=True)
        for setting in (setting for setting in settings if setting.env_id == env_id):
            behaviour, entries = fingerprints.of_environment(setting), built_in(setting.make())
            for contestant in (contestant for name in names for contestant in entries[name]):
                known.pop((behaviour, contestant.fingerprint), None)
    with progress() as bars:
        bar = bars.add_task("Episodes")
        boards = compute(
            settings,
            seed_range(seeds.TEST, FULL_EPISODES),
            store,
            known=known,
            jobs=jobs,
            on_progress=lambda done, total: bars.update(bar, completed=done, total=total),
        )
    rows = [row for board in boards for row in board.rows]
    if failed := [f"{row.env}, {row.policy}: {row.error}" for row in rows if row.error]:
        raise SystemExit("\n".join(["Nothing was shipped, since these failed.", *failed]))
    for row in rows:
        row.shipped = False  # These are the shipped results, and need not say so.
    shipped.write(boards)
    files.write(boards, ROOT / "docs" / "leaderboard", PUBLISHED)
    figure = charts.headline([board for board in boards if board.scenario == "default"])
    save_figure(figure, ROOT / "docs" / "images" / "leaderboard.png")
    table, readme = headline_table(files.as_json(boards)["rows"]), ROOT / "README.md"
    old = re.compile(r"^\| Plant \| Cost of .*(\n\|.*)*", re.MULTILINE)
    write_text(readme, old.sub(lambda _: table, readme.read_text("utf-8")))
    store.discard()


if __name__ == "__main__":
    main()
