"""From another hospital's CSV to named recommendations, late outcomes and a restart. The records are simulated."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import agents
from tl_bandit_envs import read_log

rng = np.random.default_rng(0)


def patients(n, mean_age):
    return pd.DataFrame({"Age": rng.normal(mean_age, 14, n).round(), "Smoker": rng.choice(["yes", "no"], n)})


def days_in_hospital(rows, treatments):
    """Surgery suits the young, and medication the old."""
    surgery = np.asarray(treatments) == "Surgery"
    return np.where(surgery, rows["Age"] / 5, 11) + 2 * (rows["Smoker"] == "yes") + rng.normal(0, 1.5, len(rows))


with tempfile.TemporaryDirectory() as folder:
    records = patients(3_000, mean_age=65).assign(Treatment=rng.choice(["Surgery", "Medication"], 3_000))
    records["Days"] = days_in_hospital(records, records["Treatment"]).round(1)
    records.to_csv(Path(folder, "records.csv"), index=False)

    log = read_log(Path(folder, "records.csv"), context=["age", "smoker"], arm="treatment", reward="days", cost=True)
    agents.AutoTransfer(log.task(horizon=1_000), seed=0).save(Path(folder, "clinic.agent"))

    for week in range(1, 5):
        # Each week starts from the file alone, as after a restart.
        agent = agents.load(Path(folder, "clinic.agent"))
        arrivals = patients(100, mean_age=45)
        contexts = agent.task.encoder.encode(arrivals)
        arms = [agent.act(context) for context in contexts]
        days = days_in_hospital(arrivals, [agent.task.arm_names[arm] for arm in arms])
        # The outcomes come at the end of the week, in any order. Days are a cost, so they are negated.
        for i in rng.permutation(len(arms)):
            agent.update(contexts[i], arms[i], -days[i])
        agent.save(Path(folder, "clinic.agent"))
        print(f"week {week}: {days.mean():.1f} days in hospital on average")

for row in ({"age": 30, "smoker": "no"}, {"age": 80, "smoker": "yes"}):
    (arm,), _ = agent.predict(agent.task.encoder.encode(row), deterministic=True)
    print(row, "->", agent.task.arm_names[arm])
