"""Makes DataFrames, importing pandas only when one is wanted."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame


def data_frame(columns: Mapping[str, Any]) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)
