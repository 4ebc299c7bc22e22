"""Which rows fall on a public holiday, by the `holidays` package."""

from datetime import date
from functools import cache

import numpy as np

from vetowatch.errors import ConfigError, suggestion
from vetowatch.model.pauses import DAY
from vetowatch.runtime.arrays import Floats, Records
from vetowatch.runtime.zones import to_local

_YEARS = range(1970, 2101)


def are_holidays(region: str, zone: str, stamps: Floats) -> Records:
    """By the date on that zone's clock.

    >>> are_holidays("DE-BY", "UTC", DAY * np.array([20_458.5, 20_459.5, np.nan])).tolist()  # 5 and 6 January 2026
    [False, True, False]
    """
    days = np.nan_to_num(to_local(stamps, zone) // DAY, nan=-1.0).astype(np.int64)
    years = np.unique(np.unique(days).astype("datetime64[D]").astype("datetime64[Y]").astype(int)) + 1970
    return np.isin(days, [day for year in years.tolist() if year in _YEARS for day in _days(region, year)])


@cache
def check_region(region: str) -> None:
    import holidays  # which takes a moment, and few series need

    known, (country, _, part) = holidays.list_supported_countries(), region.partition("-")
    if country not in known:
        raise ConfigError(f'holidays is {region!r}. Give a country\'s ISO code, as in "US", or a region, as "DE-BY".')
    if part and part not in known[country]:
        regions = [country, *(f"{country}-{own}" for own in known[country])]
        raise ConfigError(f"holidays cannot be {region!r}. {suggestion(region, regions)}")


@cache
def _days(region: str, year: int) -> list[int]:
    """Counted from 1970."""
    import holidays

    country, _, part = region.partition("-")
    return [(day - date(1970, 1, 1)).days for day in holidays.country_holidays(country, part or None, year)]
