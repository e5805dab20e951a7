"""What a user tells the fit: it is checked, obeyed, kept, and questioned by the data."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.base import clone

import koopdde as kd
from koopdde._cli import main

RNG = np.random.default_rng(0)
U = np.repeat(RNG.uniform(-1, 1, 50), 8)
NOISE = RNG.standard_normal(400)
TRUE = lfilter([0, 0, 0, 0, 0.4], [1, -0.8], U)
X = TRUE + 0.02 * NOISE
LEVEL = 30 * np.cumsum(np.r_[0, 0, U[:-2]] + 0.2)
LINEAR = {"delay": 10, "dt": 1, "n_centers": 0, "affine": True}


def fitted(x, u=U, **entries):
    """A linear model, and its warnings in one text."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = kd.KoopmanDDE(**LINEAR, known=kd.Known(**entries)).fit(x, inputs=u)
    return model, " ".join(model.report_.notes)


@cache
def compass():
    return fitted(
        (LEVEL + 0.3 * NOISE + 180) % 360 - 180, periods={"x": 360}, signs={("u", "x"): 1}
    )


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"signs": {("u", "x"): 2}}, "one of 1, -1, 0"),
        ({"signs": {"u": 1}}, "pairs of two names"),
        ({"signs": {("v", "x"): 1}}, "'v', which is no input of the data. The inputs are 'u'"),
        ({"dead_times": {"u": (5, 3)}}, "empty range"),
        ({"dead_times": {"u": (0, None)}}, "finite times"),
        ({"dead_times": {"u": (50, 60)}}, "longer delay"),
        ({"limits": {"x": (1, 1)}}, "empty range"),
        ({"limits": {"x": (np.nan, 1)}}, "empty range"),
        ({"limits": {"x": (50, 60)}}, "Every sample"),
        ({"limits": {"u": (0, 1)}}, "no channel"),
        ({"limits": {"x": (0, 1)}, "periods": {"x": 1}}, "no ends"),
        ({"periods": {"x": 0}}, "positive"),
        ({"integrating": [0]}, "names of columns"),
    ],
)
def test_bad_knowledge_is_refused(entries, words):
    with pytest.raises(ValueError, match=words):
        fitted(X, **entries)


def test_a_kernel_on_the_whole_window_cannot_obey():
    model = kd.KoopmanDDE.paper(3, 1, n_nodes=2, n_centers=9, known=kd.Known(integrating="x"))
    with pytest.raises(ValueError, match="automatic fit"):
        model.fit(X)


def test_true_knowledge_is_not_questioned():
    model, notes = fitted(X, signs={("u", "x"): 1}, dead_times={("u", "x"): (2, 4)})
    assert not notes
    assert kd.response(model).gain[0, 0] == pytest.approx(2, rel=0.02)


def test_a_wrong_sign_is_obeyed_and_questioned():
    model, notes = fitted(X, signs={("u", "x"): -1})
    assert kd.response(model).gain[0, 0] <= 0
    assert "contradicts Known.signs: a model in which u raises x" in notes


def test_a_wrong_dead_time_is_obeyed_and_questioned():
    model, notes = fitted(X, dead_times={"u": (7, 9)})
    assert not kd.response(model, n_steps=7).steps.any()
    assert "x answers u after 3" in notes


def test_a_link_that_is_ruled_out_is_absent():
    model, _ = fitted(X, np.c_[U, U + 0.01 * NOISE[::-1]], signs={("u1", "x"): 0})
    assert set(model.report_.drivers["x"]) == {"x", "u2"}
    assert not kd.response(model).gain_interval[:, 0, 0].any()


def test_an_integrator_is_suggested_and_then_kept():
    assert "integrating=['x']" in fitted(LEVEL + NOISE)[1]
    model, notes = fitted(LEVEL + NOISE, integrating=["x"])
    assert not notes
    assert kd.response(model).slope[0, 0] == pytest.approx(30, rel=0.01)


def test_a_plant_that_settles_is_no_integrator():
    assert "contradicts Known.integrating" in fitted(X, integrating=["x"])[1]


def test_a_plant_is_followed_behind_a_sensor_that_clips(tmp_path):
    x = X.clip(-0.8, 0.8)
    assert "limits={'x': (-0.8, 0.8)}" in fitted(x)[1]
    fitted(x, limits={"x": (-0.8, 0.8)})[0].save(tmp_path / "model.npz")
    model, start = kd.load(tmp_path / "model.npz"), 200 + np.argmax(np.abs(TRUE[200:]))
    forecast = model.forecast(x[:start], 20, inputs=U[: start + 20])[:, 0]
    np.testing.assert_allclose(forecast, TRUE[start:][:20].clip(-0.8, 0.8), atol=0.03)
    band = kd.calibrate(model, x, 10, inputs=U).interval(x[:start], U[: start + 10])
    assert np.abs(band).max() == np.abs(kd.smooth(model, x, inputs=U)).max() == 0.8


@pytest.mark.parametrize("is_wet", [NOISE > 1, TRUE > 0.5], ids=["showers", "wet spells"])
def test_rain_does_not_look_clipped(is_wet):
    assert "clipped" not in fitted(is_wet * np.random.default_rng(1).exponential(5, 400))[1]
    assert "limits={'x': (0.0, None)}" in fitted(np.maximum(X, 0))[1]


def test_an_angle_is_followed_across_its_jumps_and_holes():
    (model, notes), x = compass(), (LEVEL + 0.3 * NOISE + 180) % 360 - 180
    assert not notes
    assert "periods={'x': 360}" in fitted(x)[1]
    x[290:293] = np.nan
    forecast = model.forecast(x[:300], 100, inputs=U)[:, 0]
    assert -180 <= forecast.min() < forecast.max() < 180
    assert np.abs((forecast - LEVEL[300:] + 180) % 360 - 180).max() < 1
    assert kd.evaluate(model, x, inputs=U, n_steps=20).forecast_rmse[0] < 0.5


def test_an_angle_that_stays_around_north_does_not_integrate():
    x = 20 * X % 360
    model, _ = fitted(x, periods={"x": 360})
    assert kd.response(model).gain[0, 0] == pytest.approx(40, rel=0.02)
    assert kd.evaluate(model, x, inputs=U, n_steps=20).forecast_rmse[0] < 0.5


def test_coupled_phases_are_learned_on_their_circles(tmp_path):
    phases = np.zeros((500, 2))
    for k in range(3, 499):
        phases[k + 1] = phases[k] + [0.3, 0.5] + 0.05 * np.sin(phases[k - 3, ::-1] - phases[k])
    x, known = phases[10:] % (2 * np.pi), kd.Known(periods={"x1": 2 * np.pi, "x2": 2 * np.pi})
    kd.KoopmanDDE(4, 1, known=known).fit(x[:300]).save(tmp_path / "model.npz")
    forecast = kd.load(tmp_path / "model.npz").forecast(x[:300], 190)
    assert np.abs(np.exp(1j * forecast) - np.exp(1j * x[300:])).max() < 1e-3


def test_knowledge_survives_saving_cloning_and_a_refit(tmp_path):
    model, _ = compass()
    model.save(tmp_path / "model.npz")
    again = kd.load(tmp_path / "model.npz")
    assert model.known == clone(model).known == again.known == again.settings_["known"]
    assert hash(model.known) == hash(again.known)


def test_a_constant_input_changes_nothing():
    plain, padded = fitted(X)[0], fitted(X, np.c_[U, 0 * U])[0]
    assert kd.response(padded).gain[0].tolist() == pytest.approx([kd.response(plain).gain[0, 0], 0])


def test_the_command_line_names_columns_and_gives_advice_in_its_own_way(tmp_path, capsys):
    log, model = str(tmp_path / "log.csv"), str(tmp_path / "model.npz")
    table = np.c_[np.maximum(X, -0.5), U, NOISE[::-1]]
    np.savetxt(log, table, delimiter=",", header="Level (m),Pump (%),Fan", comments="")
    fit = [
        "fit",
        log,
        "-o",
        model,
        *["--inputs", "pump", "fan", "--dt", "1", "--n-centers", "0", "--affine"],
    ]
    assert not main(fit)
    assert "fit with --limits 'Level (m)' -0.5 none." in capsys.readouterr().err
    assert not main(
        [*fit, *["--limits", "level", "-5e-1", "none", "--sign", "pump", "level", "+1"]]
    )
    assert kd.load(model).known == kd.Known(
        signs={("Pump (%)", "Level (m)"): 1}, limits={"Level (m)": (-0.5, None)}
    )
    assert not main(["info", model, "--at", "pump=0.25"])
    assert "at Pump (%) = 0.25, Fan = -0.0" in capsys.readouterr().out
    assert main(["info", model, "--at", "0.25"])
    assert "one number for each of ['Pump (%)', 'Fan'], or NAME=X" in capsys.readouterr().err


def test_the_command_line_takes_knowledge_and_shows_responses(tmp_path, capsys):
    log, model, image = (str(tmp_path / name) for name in ("log.csv", "model.npz", "steps.png"))
    np.savetxt(log, np.c_[X, U], delimiter=",", header="T,heater", comments="")
    flags = "--sign heater T +1 --dead-time heater 2 4 --limits T -9 none --n-centers 0 --affine"
    assert not main(["fit", log, "-o", model, "--inputs", "heater", "--dt", "1", *flags.split()])
    assert kd.load(model).known == kd.Known(
        signs={("heater", "T"): 1}, dead_times={"heater": (2, 4)}, limits={"T": (-9, None)}
    )
    assert not main(["info", model, "--at", "0.5", "--plot", image])
    assert "Step responses at heater = 0.5" in capsys.readouterr().out
    assert (tmp_path / "steps.png").stat().st_size
