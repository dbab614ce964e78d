"""Score each generator of days on years of load that it has not seen."""

import math
import time

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance

from kelvolt.case import Column
from kelvolt.case.io.series.reader import read_series, series_sheet
from kelvolt.scenarios.api import GAN_STEPS, generators
from kelvolt.scenarios.history import past_days
from support import shared

# The file, its column, and the year that is held out. Earlier years train.
SERIES = {
    "Flensburg heat": ("flensburg_heat.csv", "heat_mw", 2016),
    "Brønderslev heat": ("bronderslev_heat.csv", "heat_kw", 2019),
    "German power": ("germany_electric.csv", "actual_mw", 2017),
    "New York City power": ("new_york_electric.csv", "nyc", 2019),
}


def split(file, column, year):
    wanted = [Column(column, default=math.nan, gaps=True)]
    history = read_series(series_sheet(shared("data", "loads", file), []), lambda _: wanted)
    days, dates = past_days(history, [column], 24, 1.0)
    days = days[:, 0] / days[dates.year < year].mean()
    return days[dates.year < year], days[dates.year == year]


def autocorrelation(days):
    """Of departures from each day's own mean, at lags of 1 to 12 hours."""
    shape = days - days.mean(1, keepdims=True)
    lagged = [(shape[:, lag:] * shape[:, :-lag]).mean() for lag in range(1, 13)]
    return np.array(lagged) / (shape**2).mean()


def scores(made, real):
    energy = 2 * cdist(made, real).mean() - cdist(made, made).mean() - cdist(real, real).mean()
    return {
        "Energy distance": energy,
        "Ramps": wasserstein_distance(np.diff(made).ravel(), np.diff(real).ravel()),
        "Autocorrelation": np.abs(autocorrelation(made) - autocorrelation(real)).mean(),
    }


def test_generators_on_held_out_years(measure, record, full):
    pytest.importorskip("torch")
    data = {name: split(*SERIES[name]) for name in list(SERIES)[: 4 if full else 1]}

    def score_all():
        rows = []
        for name, generate in generators(GAN_STEPS if full else 150).items():
            for series, (past, unseen) in data.items():
                began = time.process_time()
                made = generate(past, 1000, np.random.default_rng(0))
                seconds = time.process_time() - began
                row = {"Series": series, "Generator": name}
                rows.append(row | scores(made, unseen) | {"Seconds": seconds})
        return pd.DataFrame(rows)

    table = measure(score_all).value
    kinds = ["Energy distance", "Ramps", "Autocorrelation"]
    table["Mean rank"] = table.groupby("Series")[kinds].rank().mean(axis=1)
    means = table.drop(columns="Series").groupby("Generator").mean().sort_values("Mean rank")
    print(table.to_string(), means.to_string(), sep="\n")
    if full:
        for row in means.round(4).round({"Seconds": 1, "Mean rank": 2}).reset_index().iterrows():
            record("scenario-generators", row[1].to_dict())
    assert np.isfinite(means.to_numpy()).all()


@pytest.mark.full
def test_dense_against_convolutional(measure, record):
    pytest.importorskip("torch")
    past, unseen = split(*SERIES["Flensburg heat"])
    for network in ("dense", "convolutional"):
        generate = generators(GAN_STEPS, network)["gan-penalty"]
        run = measure(lambda generate=generate: generate(past, 1000, np.random.default_rng(0)))
        row = {"Network": network} | scores(run.value, unseen)
        record("gan-networks", row | {"Seconds": run.seconds})
