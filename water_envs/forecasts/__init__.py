"""The clock and a day's forecast, for any plant that runs on dated data."""

from water_envs.forecasts.online import OnlineForecast, clock_observations, forecast_names
from water_envs.forecasts.plants import with_forecasts

__all__ = ["OnlineForecast", "clock_observations", "forecast_names", "with_forecasts"]
