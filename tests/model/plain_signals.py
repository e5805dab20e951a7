"""Equations in plain NumPy. A table is (..., rows, columns), and its first row has always held."""

import numpy as np

import reference


def radii(term, values):
    """From the values of a term's taps to each of its centers."""
    point = np.stack(values, axis=-1) @ term.projection.T
    return np.linalg.norm(point[..., None, :] - term.centers, axis=-1)


def read(equations, table, column, row, now):
    """A column at `row`, as the step from the row `now` sees it."""
    if equations.is_curve(column) or (column >= equations.n_seen and row == now):
        return value(equations, table, column, row, now)
    return table[..., max(row, 0), column]


def value(equations, table, column, row, now):
    signal = equations[column]

    def at(source, lag):
        return read(equations, table, source, row - lag, now)

    if signal.delay:
        return _delayed(signal.delay, at)
    total = np.full(table.shape[:-2], signal.bias)
    total += sum(slope * at(*tap) for tap, slope in signal.slopes.items())
    curved = sum(w * np.prod([at(*tap) for tap in own], 0) for own, w in signal.products.items())
    curved += sum(_term(term, [at(*tap) for tap in term.taps]) for term in signal.terms)
    if corridor := signal.corridor:
        plane = sum(slope * at(*tap) for tap, slope in corridor.slopes.items())
        curved = plane + np.clip(curved - plane, corridor.low, corridor.high)
    return np.sin(total) if signal.is_wave else total + curved


def _term(term, values):
    distances, straight = radii(term, values), 0
    if term.ends:
        low, high, below, above = term.ends
        point = np.stack(values, axis=-1) @ term.projection[0]
        distances = np.abs(point.clip(low, high)[..., None] - term.centers[:, 0])
        straight = below * np.minimum(point - low, 0) + above * np.maximum(point - high, 0)
    return straight + reference.wendland(distances, term.rank, term.smoothness) @ term.weights


def _delayed(delay, at):
    lags = np.arange(delay.longest + 1)
    sources, laws = (np.stack([at(own, lag) for lag in lags], -1) for own in delay[:2])
    result = np.empty(sources.shape[:-1])
    for i in np.ndindex(result.shape):
        lag = np.clip(delay.scale * laws[i][0], 0, delay.longest)
        if delay.is_transport:
            passed = np.r_[0, np.cumsum(laws[i][:-1].clip(0))]
            after = np.searchsorted(passed, delay.scale)
            lag = delay.longest
            if after <= delay.longest:
                lag = np.interp(delay.scale, passed[after - 1 : after + 1], [after - 1, after])
        nearest = np.argsort(np.abs(lags - int(lag) - 0.5))[: delay.n_points]
        result[i] = np.polyfit(nearest - lag, sources[i][nearest], len(nearest) - 1)[-1]
    return result


def run(equations, table, first, pushes=None):
    """The table, with the steps from row `first` on. `pushes` are added to what they give."""
    table, n = table.copy(), equations.n_channels
    pushes = np.zeros(table.shape) if pushes is None else pushes
    for row in range(first, table.shape[-2] - 1):
        for store in equations.stores:
            table[..., row, store] = value(equations, table, store, row, row)
            table[..., row, store] += pushes[..., row, store]
        for channel in range(n):
            table[..., row + 1, channel] = value(equations, table, channel, row, None)
        table[..., row + 1, :n] += pushes[..., row + 1, :n]
    return table
