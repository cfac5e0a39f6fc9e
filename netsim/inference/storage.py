"""Saving a Posterior as Parquet files and a manifest, and loading it."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from _epifiles.csv_output import write_csv
from netsim.engines.draws import has_same_draws, signature
from netsim.errors import InputError, collected_warnings, warn
from netsim.inference.ends import EndStates
from netsim.inference.posterior import Posterior
from netsim.results.parquet import open_stored, seal, store_tables, verified
from netsim.results.storage import STATE_VERSION
from netsim.simulation.archive import pack, unpack

FORMAT, VERSION = "netsim-posterior", 1
_ENDS, _INPUTS = "ends.npz", "inputs.npz"
_KEYS = 3  # chain, draw and weight come before the unknowns


def write_posterior(posterior: Posterior, folder: Path) -> None:
    """Write into a folder that the caller has staged."""
    write_csv(posterior.summary(), folder / "summary.csv", index=True)
    draws = posterior.table()
    _write(draws, folder / "draws.parquet")
    if posterior._runs is not None:
        _write(pd.DataFrame({"run": posterior._runs}), folder / "runs.parquet")
    for name, table in posterior.tables.items():
        _write(table, folder / f"{name}.parquet")
    if posterior._ends is not None:
        np.savez_compressed(folder / _ENDS, **pack(*posterior._ends.taken_apart()))
    # A class of the user's own cannot be saved, and a forecast then asks for the inputs again.
    # Attributes that become text, such as polygons, play no part in one.
    with contextlib.suppress(InputError), collected_warnings():
        if posterior._problem is not None:
            np.savez_compressed(folder / _INPUTS, **pack([], posterior._problem))
    contents = {
        "seed": posterior.seed,
        "unknowns": posterior.names,
        "shape": posterior.weights.shape,
        "stop_reason": posterior.stop_reason,
        "diagnostics": posterior.diagnostics,
        "ess": _with_nulls(posterior._ess),
        "rhat": _with_nulls(posterior._rhat),
        "runs": posterior._runs is not None,
        "engine_signature": signature(*_engine(posterior.settings)),
        "retraceable_from": posterior._retraceable_from,
        "state_version": STATE_VERSION,
        "tables": list(posterior.tables),
        "settings": posterior.settings,
    }
    seal(folder, FORMAT, VERSION, contents)


def read_posterior(folder: Path) -> Posterior:
    def table(name: str) -> pa.Table:
        if Path(name).name != name:
            raise ValueError(f"{name!r} is not the name of a table.")
        with open_stored(folder / f"{name}.parquet") as file:
            return file.read()

    with verified(folder, "posterior", VERSION) as manifest:
        names, shape, draws = tuple(manifest["unknowns"]), manifest["shape"], table("draws")
        if tuple(draws.column_names[_KEYS:]) != names:
            raise ValueError("draws.parquet does not have the manifest's unknowns.")
        columns = [column.to_numpy().reshape(shape) for column in draws.columns]
        runs = table("runs")["run"].to_numpy() if manifest["runs"] else None
        retraceable_from = int(manifest.get("retraceable_from", 0))
        same_draws = has_same_draws(
            manifest.get("engine_signature"), *_engine(manifest["settings"])
        )
        if runs is not None and not same_draws:
            retraceable_from = int(runs.max()) + 1
        ends, inputs = (_unpacked(folder / name, manifest) for name in (_ENDS, _INPUTS))
        return Posterior(
            names,
            np.stack(columns[_KEYS:], axis=-1),
            columns[_KEYS - 1],
            manifest["stop_reason"],
            manifest["diagnostics"],
            {name: table(name).to_pandas() for name in manifest["tables"]},
            manifest["settings"],
            np.array(manifest["ess"], float).reshape(len(names)),
            np.array(manifest["rhat"], float).reshape(len(names)),
            runs,
            inputs and inputs[1],
            retraceable_from,
            ends and EndStates.put_together(*ends),
        )


def _unpacked(path: Path, manifest: Mapping[str, Any]) -> Any:
    """The states and the rest of an archive, or None if the posterior has none."""
    if path.name not in manifest["sha256"]:
        return None
    if manifest["state_version"] != STATE_VERSION:
        warn(f"{path} needs a newer netsim, so forecasts must do without it.")
        return None
    with np.load(path, allow_pickle=False) as arrays:
        return unpack(arrays)


def _engine(settings: Mapping[str, Any]) -> tuple[str, str, Any]:
    """Its scale, its name and the measures."""
    scale = settings["network"].partition(":")[0].lower()
    return scale, settings["engine"], settings.get("interventions")


def _write(table: pd.DataFrame, path: Path) -> None:
    columns = [_column(values) for _, values in table.items()]
    arrow = pa.table(columns, names=list(map(str, table.columns)))
    store_tables(path, [arrow])


def _column(values: pd.Series) -> pa.Array:
    """Labels that Parquet has no type for, such as tuples or a mixture, become text."""
    try:
        column = pa.array(values)
    except (pa.ArrowException, OverflowError):
        return pa.array(values.map(str))
    return pa.array(values.map(str)) if pa.types.is_nested(column.type) else column


def _with_nulls(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else min(float(value), 1e308) for value in values]
