"""Ten weeks of a simulated campaign, with a crash in the middle of a save and an arm added halfway."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import agents
from tl_bandit_envs import read_log

rng = np.random.default_rng(0)
WEEKLY = 500
# Another process that dies just as it has written the new file, before that takes the old one's place.
CRASH = "import agents, os, sys; os.fsync = lambda file: os._exit(9); agents.load(sys.argv[1]).save(sys.argv[1])"


def customers(n):
    return pd.DataFrame({"recency": rng.integers(1, 13, n), "buys": rng.choice(["mens", "womens"], n)})


def visits(people, emails):
    """An e-mail works if it fits what the customer buys. The voucher brings back those who have been away long."""
    emails = np.asarray(emails)
    lift = 0.15 * (emails == people["buys"]) + 0.4 * (emails == "voucher") * (people["recency"] > 6)
    return 1 * (rng.random(len(people)) < 0.1 + lift)


with tempfile.TemporaryDirectory() as folder:
    saved, weeks = Path(folder, "emails.agent"), []
    trial = customers(2_000).assign(email=rng.choice(["none", "mens", "womens"], 2_000))
    log = read_log(trial.assign(visit=visits(trial, trial["email"])), ["recency", "buys"], "email", "visit")
    agents.AutoTransfer(log.task(horizon=10 * WEEKLY), seed=0).save(saved)
    twin = agents.load(saved)  # never restarted, to show that nothing is lost

    for week in range(1, 11):
        agent = agents.load(saved)
        if week == 6:
            agent.add_arm("voucher")
            twin.add_arm("voucher")
        people = customers(WEEKLY)
        decision = agent.decide(people, floor=0.02)
        sent = people.assign(email=decision.names, probability=decision.propensities)
        sent["visit"] = visits(people, decision.names)  # known at the end of the week
        for each in (agent, twin):
            each.update_many(sent, sent["email"], sent["visit"])
        agent.save(saved)
        if week == 3:
            status = subprocess.run([sys.executable, "-c", CRASH, saved], check=False).returncode
            print(f"a save was killed, with status {status}")
        weeks.append(sent)
        visited, vouchers = sent["visit"].mean(), np.mean(sent["email"] == "voucher")
        print(f"week {week}: {visited:.0%} visited; {vouchers:.0%} got the voucher")

    same = np.array_equal(agents.load(saved).decide(people).probabilities, twin.decide(people).probabilities)
    print("nothing was lost" if same else "SOMETHING WAS LOST")
    history = read_log(pd.concat(weeks), ["recency", "buys"], "email", "visit", propensity="probability")
    print(f"the campaign's own log has {len(history.source):,} rows")
