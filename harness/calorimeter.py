"""A made-up spectrum with a very large response."""

import numpy as np
from sherpa.astro.data import DataARF, DataPHA, DataRMF
from sherpa.fit import Fit

import sherpa_chigamma as cg
from sherpa_chigamma.jobs.expression import parse

CHANNELS_PER_ENERGY = 200


def calorimeter(channels):
    """A spectrum of 30,000 counts whose RMF spreads each energy over a band of channels."""
    edges = np.linspace(0.3, 12.3, channels + 1)
    low, high, width = edges[:-1], edges[1:], CHANNELS_PER_ENERGY
    first = np.clip(np.arange(channels) - width // 2, 0, channels - width)
    offsets = first[:, None] + np.arange(width) - np.arange(channels)[:, None]
    rows = np.exp(-np.abs(offsets) / 15)
    rows /= rows.sum(axis=1, keepdims=True)
    groups = np.ones(channels, dtype=np.uint64)
    layout = groups, groups + first.astype(np.uint64), width * groups, rows.ravel()
    data = DataPHA("source", np.arange(1, channels + 1), np.zeros(channels), exposure=1e5)
    rmf = DataRMF("", channels, low, high, *layout, e_min=low, e_max=high)
    data.set_response(DataARF("", low, high, np.full(channels, 200.0)), rmf)
    data.set_analysis("energy")
    data.notice(0.5, 12)
    source = parse("tbabs*powlaw1d")
    model, defaults = data.get_full_response()(source), source.thawedpars
    source.thawedpars = [0.5, 1.8, 1.5e-3]
    data.counts = np.random.default_rng(0).poisson(data.eval_model(model))
    source.thawedpars = defaults
    return Fit(data, model, cg.Chi2Lambda())
