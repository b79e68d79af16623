"""How a campaign stands, batch by batch."""

from typing import Any

import numpy as np

from tl_bandit_lab.campaign.file import CampaignFile
from tl_bandit_lab.campaign.held_batches import held_batches


def status_of(file: CampaignFile) -> dict[str, Any]:
    """JSON-plain. A held batch has no means, since the rewards that have come would give false ones."""
    record = file.record
    held = held_batches(record, file.task.source.rewards)
    batches = []
    for number, rows in record.by_batch().items():
        batch = record.batches[number]
        about = {"batch": number, "name": batch.name, "time": batch.time, "decided_here": batch.decided_here}
        counted = np.full(len(rows), number not in held)
        batches.append(
            about | {"held": held[number].kind if number in held else None} | _figures(file, record.rows[rows], counted)
        )
    overall = _figures(file, record.rows, ~np.isin(record.rows["batch"], list(held)))
    return overall | {"held": list(held), "updates": len(record.changes), "batches": batches}


def _figures(file: CampaignFile, rows: np.ndarray, counted: np.ndarray) -> dict[str, Any]:
    """Arms are those that were given, and costs are costs again."""
    rewards = file.encoder.reward_sign * rows["reward"] + 0.0
    rewarded = ~np.isnan(rewards)

    def mean(among: np.ndarray) -> float | None:
        return float(rewards[among].mean()) if among.any() else None

    arms = {}
    for arm, name in enumerate(file.arm_names):
        own = rows["given"] == arm
        share = float(own.mean()) if len(rows) else 0.0
        arms[name] = {"decisions": int(own.sum()), "share": share, "mean": mean(own & rewarded & counted)}
    return {
        "decisions": len(rows),
        "rewarded": int(rewarded.sum()),
        "waiting": int((~rewarded).sum()),
        "overridden": int(np.count_nonzero(rows["given"] != rows["drawn"])),
        "mean": mean(rewarded & counted),
        "arms": arms,
    }
