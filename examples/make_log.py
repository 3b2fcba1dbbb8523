"""Writes rooms.csv, a made-up log of six rooms' temperatures with some readings missing."""

import numpy as np
import pandas as pd

ROOMS, STEPS = ["hall", "kitchen", "lab", "office", "store", "attic"], 576

random = np.random.default_rng(1)
weather = 3 * np.sin(2 * np.pi * np.arange(STEPS) / 144) + random.normal(0, 0.1, STEPS).cumsum()
own = pd.DataFrame(random.normal(0, 0.6, (STEPS, len(ROOMS))), columns=ROOMS).ewm(span=20).mean()
wide = own.add(19 + weather, axis=0) + random.normal(0, 1.5, len(ROOMS))
wide["time"] = pd.date_range("2026-03-02", periods=STEPS, freq="10min")
log = wide.melt("time", var_name="room", value_name="celsius").sample(frac=0.95, random_state=1)
log.sort_values("time").to_csv("rooms.csv", index=False, float_format="%.2f")
