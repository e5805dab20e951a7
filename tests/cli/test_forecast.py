from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import koopdde as kd

PLANT = "forecast plant.npz plant.csv --steps 20"


def test_the_file_is_continued(koopdde, wave):
    done = koopdde("forecast wave.npz wave.csv --steps 20")
    pd.testing.assert_frame_equal(done.table, wave[100:].reset_index(drop=True), atol=1e-9)
    assert done.err == ""
    assert koopdde("forecast wave.npz wave.csv --steps 20 -o out.csv").out == ""
    assert Path("out.csv").read_text() == done.out


def test_columns_are_found_in_another_dialect_and_the_last_piece_is_used(koopdde, wave):
    other = wave[:110].drop(50).assign(note="ok").iloc[:, ::-1].rename(columns=str.upper)
    other.to_csv("new.csv", sep=";", decimal=",", encoding="utf-16")
    done = koopdde("forecast wave.npz new.csv --steps 10")
    np.testing.assert_allclose(done.table, wave[110:], atol=1e-9)
    assert "last of 2 pieces" in done.err


def test_dates_go_on_as_they_were_written(koopdde):
    months = pd.date_range("2020-01", periods=43, freq="ME").strftime("%b %d, %Y")
    pd.Series(np.sin(np.arange(40)), months[:40]).to_csv("a.csv", header=["x"], index_label="when")
    koopdde("fit a.csv --delay 2 -o m LINEAR")
    assert koopdde("forecast m a.csv --steps 3 --plot a.png").table.when.tolist() == [*months[40:]]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_of_arrays_and_a_file_without_time(koopdde, wave):
    kd.KoopmanDDE(**kd.load("wave.npz").settings_).fit(wave.level.to_numpy()).save("m")
    np.save("level.npy", wave.level[:100])
    table = koopdde("forecast m level.npy --steps 20").table
    assert list(table) == ["time", "x"]
    np.testing.assert_allclose(table, wave[100:], atol=1e-9)
    np.save("two.npy", np.c_[wave.level, wave.level])
    assert "gives 2 states, but the model has 1" in koopdde("forecast m two.npy --steps 1").err


def test_names_stay_text(koopdde, wave):
    names = ["@t", "=1+1", r"$\x$"]
    wave.assign(other=np.cos(wave.index)).to_csv("a.csv", header=names, index=False)
    koopdde("fit a.csv --time 0 --delay 1 -o m LINEAR")
    done = koopdde("forecast m a.csv --steps 9 --plot a.svg -o b.csv")
    assert done.status == 0
    assert Path("b.csv").read_text().startswith("'@t,'=1+1,$\\x$\n")
    assert kd.read("b.csv", time="@t").names == names[1:]


def test_a_name_with_another_separator_is_quoted(koopdde, wave):
    wave.to_csv("a.csv", header=["t", "a;=3+3"], index=False)
    koopdde("fit a.csv --delay 1 -o m LINEAR")
    koopdde("forecast m a.csv --steps 9 -o b.csv")
    assert Path("b.csv").read_text().startswith('"t","a;=3+3"\n60,')
    assert kd.read("b.csv").names == ["a;=3+3"]


def test_a_model_remembers_to_resample(koopdde, plant):
    extra = plant.assign(t=plant.t + np.random.default_rng(0).uniform(0.1, 0.9, 120))[::3]
    rows = pd.concat([plant, extra]).sort_values("t")
    rows[rows.t <= 99].to_csv("uneven.csv", index=False)
    rows[rows.t >= 99].drop(columns="y").to_csv("plan.csv", index=False)
    done = koopdde("fit uneven.csv --inputs u --resample hold --dt 1 --delay 2 -o m LINEAR")
    assert "Resampled 133 rows to 100" in done.err
    table = koopdde("forecast m uneven.csv --steps 20 --future-inputs plan.csv").table
    np.testing.assert_allclose(table, plant[["t", "y"]][100:], atol=1e-9)


def test_leaving_the_training_data_is_said(koopdde, wave):
    wave.assign(level=5 * wave.level).to_csv("large.csv", index=False)
    assert "cannot be trusted" in koopdde("forecast wave.npz large.csv --steps 20").err


PLANS = {
    "at the forecast's times": lambda frame: frame[100:][["t", "u"]],
    "a whole schedule": lambda frame: frame[["u", "t"]],
    "without times": lambda frame: frame[100:][["u"]],
    "just enough": lambda frame: frame[100:119],
}


@pytest.mark.parametrize("plan", PLANS)
def test_future_inputs_from_a_file(koopdde, plant, plan):
    PLANS[plan](plant).to_csv("plan.csv", index=False)
    done = koopdde(f"{PLANT} --future-inputs plan.csv")
    np.testing.assert_allclose(done.table, plant[100:][["t", "y"]], atol=1e-9)
    assert "held" not in done.err


def test_a_schedule_fills_in_the_last_samples_input(koopdde, plant):
    plant[:100].assign(u=plant.u[:99]).to_csv("plant.csv", index=False)
    plant.to_csv("plan.csv", index=False)
    done = koopdde(f"{PLANT} --future-inputs plan.csv")
    np.testing.assert_allclose(done.table.y, plant.y[100:], atol=1e-9)
    assert "last sample has no input" in koopdde(PLANT).err


def test_future_inputs_at_other_times_are_refused(koopdde, plant):
    plant[101:].to_csv("plan.csv", index=False)
    assert "no row at 100" in koopdde(f"{PLANT} --future-inputs plan.csv").err


def test_future_inputs_from_rows_without_states(koopdde, plant):
    plant.assign(y=plant.y[:100]).to_csv("plant.csv", index=False)
    np.testing.assert_allclose(koopdde(PLANT).table, plant[100:][["t", "y"]], atol=1e-9)


def test_future_inputs_for_columns_without_names(koopdde, plant):
    np.savetxt("a.dat", plant[:100])
    np.savetxt("plan.dat", plant.u[100:])
    koopdde("fit a.dat --time 0 --inputs 2 --delay 2 -o m LINEAR")
    table = koopdde("forecast m a.dat --steps 20 --future-inputs plan.dat").table
    np.testing.assert_allclose(table, plant[100:][["t", "y"]], atol=1e-9)


def test_the_last_input_is_held_and_that_is_said(koopdde, plant):
    done = koopdde("forecast plant.npz plant.csv --steps 200")
    assert f"last 199 steps, so it is held at {plant.u[99]:.6g}" in done.err
    assert done.table.y.iloc[-1] == pytest.approx(plant.u[99] * 0.5 / 0.2)


def noise(name, seed, count):
    """White noise, which a model with many centers learns by heart and cannot forecast."""
    x = np.random.default_rng(seed).standard_normal(count)
    pd.DataFrame({"t": range(count), "x": x}).to_csv(name, index=False)


def test_bands_do_not_come_from_training_errors(koopdde):
    noise("a.csv", 0, 300)
    koopdde("fit a.csv -o m --paper --delay 5 --n-nodes 6 --n-centers 294 --radius 0.01")
    assert kd.evaluate(kd.load("m"), kd.read("a.csv")[:, :-1], n_steps=1).forecast_rmse < 0.1
    done = koopdde("forecast m a.csv --steps 1 --level 0.9")
    assert list(done.table) == ["t", "x", "x_lower", "x_upper"]
    assert (done.table.x_upper - done.table.x).item() == pytest.approx(1.645, rel=0.25)
    assert "100 forecasts in the last third of a.csv" in done.err


def test_bands_from_a_held_out_file(koopdde, wave):
    noisy = wave.assign(level=wave.level + np.random.default_rng(0).normal(0, 0.01, 120))
    noisy.to_csv("b.csv", index=False)
    done = koopdde("forecast wave.npz wave.csv --steps 3 --level 0.8 --held-out b.csv --plot a.png")
    calibration = kd.calibrate(kd.load("wave.npz"), noisy, 3, 0.8, stride=3)
    band = calibration.interval(wave.level[:100].to_numpy())
    np.testing.assert_allclose(done.table[["level_lower", "level_upper"]], np.hstack(band))
    assert "39 forecasts in b.csv." in done.err


def test_a_band_from_overlapping_forecasts_is_called_rough(koopdde, plant):
    done = koopdde("forecast plant.npz plant.csv --steps 10 --level 0.9")
    assert "given these inputs" in done.err
    assert "Only 3 of those forecasts do not overlap" in done.err


def test_bands_from_many_runs(koopdde):
    x = np.sin(0.3 * np.arange(20) + np.arange(31)[:, None])[..., None]
    np.save("runs.npy", x + np.random.default_rng(0).normal(0, 1e-3, x.shape))
    koopdde("fit runs.npy --delay 2 -o m LINEAR")
    table = koopdde("forecast m runs.npy --steps 4 --level 0.9").table
    truth = np.sin(0.3 * table.time + 30)
    assert ((table.x_lower < truth) & (truth < table.x_upper)).all()
    assert (table.x_upper - table.x_lower).max() < 0.1
