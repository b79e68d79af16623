"""Make the tables that the real-data studies read: `python benchmarks/recipes.py FOLDER`.

FOLDER holds wine/winequality-{white,red}.csv, heart/processed.{cleveland,hungarian}.data and california/housing.csv,
and trials/warfarin.csv.gz and uci/NAME.csv.gz, whose last column is `label`.
docs/real-data.md and docs/results.md credit them. Each goes to benchmarks/tables, with the columns `label` and `part`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

WARFARIN = ["Age", "Gender", "Height (cm)", "Weight (kg)", "Race (OMB)", "Amiodarone (Cordarone)"]
WARFARIN += ["Carbamazepine (Tegretol)", "Phenytoin (Dilantin)", "Rifampin or Rifampicin", "CYP2C9 consensus"]
WARFARIN += ["VKORC1     -1639 consensus"]
HEART = ["age", "sex", "cp", "trestbps", "chol", "fbs", "restecg", "thalach", "exang", "oldpeak"]


def stacked(source, target):
    return pd.concat([source.assign(part="source"), target.assign(part="target")])


def recipes(folder):
    wine = stacked(*(pd.read_csv(folder / f"wine/winequality-{kind}.csv", sep=";") for kind in ("white", "red")))
    yield "wine", wine.assign(label=np.where(wine["quality"] >= 6, "good", "plain"))

    files = (folder / f"heart/processed.{place}.data" for place in ("cleveland", "hungarian"))
    heart = stacked(*(pd.read_csv(path, names=[*HEART, "slope", "ca", "thal", "num"]) for path in files))
    yield "heart", heart.assign(label=np.where(heart["num"] > 0, "disease", "healthy"))

    homes = pd.read_csv(folder / "california/housing.csv")
    homes["rooms"], homes["people"] = (homes[total] / homes["households"] for total in ("total_rooms", "population"))
    homes["label"] = pd.qcut(homes["median_house_value"], 3, ["1 low", "2 middle", "3 high"])
    for name, target in (("north", homes["latitude"] >= 36), ("inland", homes["ocean_proximity"] == "INLAND")):
        yield f"california-{name}", stacked(homes[~target], homes[target])

    # These are played with no log. Their source rows only fit the encoder, so they may repeat the target's.
    for name in ("adult", "magic", "mushroom", "shuttle", "covertype"):
        table = pd.read_csv(folder / f"uci/{name}.csv.gz")
        yield name, stacked(table.sample(5_000, random_state=0), table)

    doses = pd.read_csv(folder / "trials/warfarin.csv.gz").dropna(subset="Therapeutic Dose of Warfarin")
    weekly = doses["Therapeutic Dose of Warfarin"]
    doses = doses[WARFARIN].assign(label=np.select([weekly < 21, weekly <= 49], ["1 low", "2 medium"], "3 high"))
    yield "warfarin", stacked(doses, doses)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    out = Path(__file__).parent / "tables"
    out.mkdir(exist_ok=True)
    for name, table in recipes(Path(sys.argv[1])):
        table.to_csv(out / f"{name}.csv", index=False)
