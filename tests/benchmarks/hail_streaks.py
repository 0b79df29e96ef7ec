"""A second simulator for hail_accuracy.py, which shares nothing with `perilkit sample hail`.

A country of 400 km under many long streaks, with events of some 10 to 150 million. The radar errs cell by cell and has
false peaks, but is neither displaced nor miscalibrated. Spreads are standard deviations of logarithms.
"""

from datetime import date, timedelta

import numpy as np
import polars as pl

SIDE, HOURS, FALSE_PEAKS = 200, 120, 30
EVENT_SHOCK, ZONE_SHOCK, RADAR_NOISE = 0.15, 0.25, 0.15
BACKGROUND, MEAN_CLAIM, CLAIM_SHAPE = 2e-6, 6000, 0.7
NORTH, EAST = np.indices((SIDE, SIDE)).reshape(2, -1)
CURVES = {
    "logistic": lambda cm: 0.012 / (1 + np.exp(-(cm - 4) / 0.6)) * (cm >= 1.5),
    "steps": lambda cm: 0.0008 * (cm >= 2) + 0.006 * (cm >= 4),
    "power": lambda cm: 0.0004 * np.maximum(cm - 1.5, 0) ** 2.5,
}


def streak(rng, strength):
    """Its cells, their hours and their true sizes."""
    (y, x), heading = rng.uniform(0, SIDE, 2), rng.normal(0.7, 0.3)
    along = (EAST - x) * np.cos(heading) + (NORTH - y) * np.sin(heading)
    across = (NORTH - y) * np.cos(heading) - (EAST - x) * np.sin(heading)
    largest = min(strength * rng.lognormal(0, 0.3), 8)
    size = largest * np.exp(-((along / rng.uniform(15, 50)) ** 2 + (across / rng.uniform(2, 7)) ** 2) / 2)
    cell = np.flatnonzero(size > 0.5)
    hour = 24 * rng.integers(0, 4) + np.rint(rng.normal(16, 2) + along[cell] / 20)
    return cell, hour.clip(0, HOURS - 1).astype(int), size[cell] * rng.lognormal(0, 0.15, len(cell))


def storm(rng):
    """Each cell's largest stone, true and on the radar, and the radar's grid."""
    count, strength = (rng.integers(15, 30), 4) if rng.random() < 0.5 else (rng.integers(5, 15), 3.2)
    cell, hour, size = map(np.concatenate, zip(*(streak(rng, strength) for _ in range(count)), strict=True))
    stones, radar = np.zeros((2, SIDE**2))
    np.maximum.at(stones, cell, size)
    seen = np.append(size * rng.lognormal(0, RADAR_NOISE, len(size)), rng.uniform(2, 6, FALSE_PEAKS))
    cell = np.append(cell, rng.integers(0, SIDE**2, FALSE_PEAKS))
    hour = np.append(hour, rng.integers(0, HOURS, FALSE_PEAKS))
    seen = (np.rint(seen * 2) / 2).clip(0.5, 10)
    np.maximum.at(radar, cell, seen)
    grid = pl.DataFrame({"cell_id": cell, "hour": hour, "hail_cm": seen})
    return stones, radar, grid.group_by("cell_id", "hour", maintain_order=True).max()


def population(rng):
    people = rng.lognormal(3.3, 0.9, SIDE**2)
    for rank in range(1, 81):
        y, x = rng.uniform(0, SIDE, 2)
        town = np.exp(-((NORTH - y) ** 2 + (EAST - x) ** 2) / (2 * (0.8 + 3 / rank**0.5) ** 2))
        people += 3e5 / rank * town / town.sum()
    return people


def simulate(rng, events, curve, zone_side):
    zone = NORTH // zone_side * (SIDE // zone_side) + EAST // zone_side
    zones, people = zone.max() + 1, population(rng)
    value = people * rng.lognormal(np.log(4e4), 0.4, zones)[zone] * rng.lognormal(0, 0.3, SIDE**2)
    houses = rng.uniform(0.3, 0.9, zones)
    frailty = np.exp(0.6 * (houses - 0.6)) * rng.lognormal(-0.02, 0.2, zones)
    grids, claims, spans, truth = [], [], [], []
    for event in range(events):
        name, start = f"E{event:02}", date(2000 + event // 4, 5, 1) + timedelta(days=20 * (event % 4))
        *peaks, grid = storm(rng)
        mean, on_radar = (np.bincount(zone, value * (CURVES[curve](cm) + BACKGROUND)) * frailty for cm in peaks)
        shock = rng.lognormal(-(EVENT_SHOCK**2) / 2, EVENT_SHOCK)
        shocks = shock * rng.lognormal(-(ZONE_SHOCK**2) / 2, ZONE_SHOCK, zones)
        loss = rng.gamma(rng.poisson(mean * shocks / MEAN_CLAIM) * CLAIM_SHAPE, MEAN_CLAIM / CLAIM_SHAPE)
        time = pl.lit(start).cast(pl.Datetime) + pl.duration(hours="hour")
        grids.append(grid.select("cell_id", "hail_cm", time=time))
        claims.append(pl.DataFrame({"event_id": name, "zone": np.arange(zones), "loss": loss}))
        spans.append((name, start, start + timedelta(hours=HOURS - 1)))
        truth.append((name, loss.sum(), mean.sum(), on_radar.sum()))
    exposure = {"zone": np.arange(zones), "sum_insured": np.bincount(zone, value), "house_share": houses}
    return {
        "grid": pl.concat(grids),
        "cells": pl.DataFrame({"cell_id": np.arange(SIDE**2), "zone": zone, "population": people}),
        "events": pl.DataFrame(spans, ["event_id", "start", "end"], orient="row"),
        "exposure": pl.DataFrame(exposure),
        "claims": pl.concat(claims),
        "truth": pl.DataFrame(truth, ["event_id", "ultimate", "mean_on_stones", "mean_on_radar"], orient="row"),
    }
