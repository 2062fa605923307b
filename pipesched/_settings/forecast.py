"""[forecast]: how far demand can miss, and what is done about it."""

from pydantic import Field

from pipesched._domain.parts import Forecast, ForecastError
from pipesched._settings.section import Section


class ForecastSettings(Section):
    error: float | None = Field(default=None, ge=0, le=1)  # of a day's liftings; by default it is estimated
    bias: float | None = Field(default=None, ge=0, le=1)
    service_level: float = Field(default=Forecast.service_level, ge=0.5, lt=1)

    def forecast(self) -> Forecast:
        if self.error is None and self.bias is None:
            return Forecast(service_level=self.service_level)
        daily = ForecastError.daily if self.error is None else self.error
        return Forecast(ForecastError(daily, self.bias or 0.0, "stated"), service_level=self.service_level)
