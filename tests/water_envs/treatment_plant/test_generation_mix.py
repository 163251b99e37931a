import numpy as np
import pandas as pd
import pytest

from water_envs import InputError
from water_envs.data import DataWarning
from water_envs.treatment_plant.generation_mix import carbon_intensity, fit_emission_factors

TRUE = {"gas": 450.0, "coal": 950.0, "wind": 10.0}


@pytest.fixture
def mix():
    times = pd.date_range("2024-03-04", periods=200, freq="h")
    megawatts = np.random.default_rng(0).uniform(0, [9000, 2000, 7000], (200, 3))
    return pd.DataFrame(megawatts, index=times, columns=list(TRUE))


def truth(mix, **others):
    return sum(mix[source] * f for source, f in (TRUE | others).items()) / mix.sum(axis=1)


def test_factors_are_recovered_from_the_rows_that_both_tables_have(mix):
    intensity = truth(mix).iloc[::-2]
    mix.iloc[1, 0], mix.iloc[3], intensity.iloc[0] = np.nan, 0, np.nan
    fit = fit_emission_factors(pd.concat([mix, mix.iloc[[5]] + 100]), intensity)
    assert fit.factors == pytest.approx(TRUE)
    assert (fit.rows, fit.undetermined) == (96, ())


def test_standard_errors_are_those_of_ordinary_least_squares(mix):
    noisy = truth(mix) + np.random.default_rng(1).normal(0, 5, 200)
    fit = fit_emission_factors(mix, noisy)
    shares = mix.div(mix.sum(axis=1), axis=0).to_numpy()
    factors, (squares,), *_ = np.linalg.lstsq(shares, noisy)
    errors = np.sqrt(np.diag(np.linalg.inv(shares.T @ shares)) * squares / 197)
    assert list(fit.factors.values()) == pytest.approx(factors)
    assert list(fit.standard_errors.values()) == pytest.approx(errors)
    assert fit.rms_error == pytest.approx(np.sqrt(squares / 200))


@pytest.mark.parametrize("oil", [0.0, 0.5])
def test_a_source_that_hardly_ran_is_flagged_and_not_extrapolated(mix, oil):
    mix["oil"] = np.where(np.arange(200) == 7, oil, 0)
    noisy = truth(mix, oil=700) + np.random.default_rng(1).normal(0, 1, 200)
    with pytest.warns(DataWarning, match="factor of oil"):
        fit = fit_emission_factors(mix, noisy)
    assert fit.undetermined == ("oil",)
    assert fit.factors == pytest.approx(TRUE | {"oil": np.nan}, abs=3, nan_ok=True)
    mix.iloc[:4, 3] = 5000
    with pytest.warns(DataWarning, match="4 of 200 times.*oil"):
        intensity = carbon_intensity(mix, fit)
    assert intensity[:4].isna().all()
    assert intensity[4:].to_numpy() == pytest.approx(truth(mix, oil=700)[4:], abs=2)


def test_sources_in_step_are_flagged_but_their_mix_is_still_known(mix):
    mix["lignite"] = 2 * mix["coal"]
    with pytest.warns(DataWarning, match="coal, lignite"):
        fit = fit_emission_factors(mix, truth(mix, lignite=1100))
    assert fit.factors["gas"] == pytest.approx(450)
    reordered = carbon_intensity(mix.iloc[:, ::-1], fit)
    assert reordered.to_numpy() == pytest.approx(truth(mix, lignite=1100))


def test_given_factors_weigh_the_shares_and_exports_do_not_count(mix):
    mix.iloc[:4] = [[100, 100, 200], [100, -50, 100], [1, np.nan, 1], [0, 0, 0]]
    intensity = carbon_intensity(mix, TRUE)
    assert intensity.index.equals(mix.index)
    assert intensity[:4].tolist() == pytest.approx([355, 230, np.nan, np.nan], nan_ok=True)


def test_a_source_that_is_half_of_a_constant_mix_is_not_taken_for_a_total(mix):
    constant = mix.assign(gas=100, coal=100, wind=200)
    assert carbon_intensity(constant, TRUE).to_numpy() == pytest.approx(355)


def test_sources_match_in_any_case_and_an_absent_one_is_reported(mix):
    fit = fit_emission_factors(mix, truth(mix))
    for factors in fit, TRUE:
        with pytest.warns(DataWarning, match="no figures for wind"):
            intensity = carbon_intensity(mix[["gas", "coal"]].rename(columns=str.upper), factors)
        assert intensity.to_numpy() == pytest.approx(truth(mix.assign(wind=0)))


def test_files_are_read_in_their_own_units(mix, tmp_path):
    (truth(mix) / 1000).rename("CO2 (kg/kWh)").to_csv(tmp_path / "co2.csv", index_label="time")
    columns = {"gas (GW)": mix.gas / 1000, "coal (MW)": mix.coal, "wind (MW)": mix.wind}
    pd.DataFrame(columns | {"price": 80.0}).to_csv(tmp_path / "mix.csv", index_label="time")
    fit = fit_emission_factors(tmp_path / "mix.csv", tmp_path / "co2.csv", sources=list(TRUE))
    assert fit.factors == pytest.approx(TRUE)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Etc/GMT+5"])
def test_files_in_different_zones_are_paired_by_instant(mix, tmp_path, zone):
    mix.index = pd.date_range("2024-10-24", periods=200, freq="h", tz=zone)
    generation, carbon = tmp_path / "mix.csv", tmp_path / "co2.csv"
    mix.to_csv(generation, index_label="time")
    truth(mix).tz_convert(None).to_csv(carbon, index_label="time (UTC)", header=["carbon"])
    for intensity in (carbon, truth(mix).tz_convert("Asia/Tokyo")):
        fit = fit_emission_factors(generation, intensity)
        assert (fit.factors, fit.rows) == (pytest.approx(TRUE), 200)
    assert [*map(str, carbon_intensity(generation, fit).index)] == [*map(str, mix.index)]
    with pytest.warns(DataWarning, match="same clock"):
        fit = fit_emission_factors(generation, truth(mix).tz_localize(None))
    assert fit.factors == pytest.approx(TRUE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: fit_emission_factors(m, truth(m).shift(freq="1min")), "0 complete rows"),
        (lambda m: fit_emission_factors(m, truth(m).tz_localize("UTC")), "time zone"),
        (lambda m: fit_emission_factors(m, m), "3 columns"),
        (lambda m: fit_emission_factors(m, truth(m).to_numpy()), "dates and times"),
        (lambda m: fit_emission_factors(m.assign(all=m.sum(axis=1)), truth(m)), "all is the total"),
        (lambda m: carbon_intensity(m, {"gas": 450}), "no emission factor for coal, wind"),
        (lambda m: carbon_intensity(m, TRUE | {"gas": -1}), "factor of gas"),
        (lambda m: carbon_intensity(m, TRUE, sources=["gass"]), "Did you mean 'gas'"),
        (lambda m: carbon_intensity(m.assign(gas="high"), TRUE), "only numbers"),
        (lambda m: carbon_intensity(m.assign(gas=np.nan), TRUE), "gas has no values"),
        (lambda m: carbon_intensity(m[:0], TRUE), "needs rows"),
    ],
)
def test_unusable_tables_are_refused(mix, call, message):
    with pytest.raises(InputError, match=message):
        call(mix)


@pytest.mark.slow
def test_gas_and_coal_are_recovered_for_great_britain(real_file):
    generation, measured = real_file("gb-generation.csv"), real_file("gb-carbon-intensity.csv")
    with pytest.warns(DataWarning, match="Fossil Oil"):
        fit = fit_emission_factors(generation, measured)
    assert fit.factors["Fossil Gas"] == pytest.approx(470, rel=0.02)
    assert fit.factors["Fossil Hard coal"] == pytest.approx(1010, rel=0.02)
    assert fit.undetermined == ("Fossil Oil",)
    error = carbon_intensity(generation, fit).to_numpy() - pd.read_csv(measured).iloc[:, 1]
    assert error.isna().sum() == 4
    assert error.std() < 1
