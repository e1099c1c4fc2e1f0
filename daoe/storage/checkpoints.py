"""Checkpoints: the whole state of an engine, as a NumPy archive with a JSON header."""

import json
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daoe.engines.evolution import Evolution, State
from daoe.engines.settings import Settings
from daoe.errors import InputError
from daoe.models.model import Model
from daoe.storage import atomic, provenance
from daoe.tensors.work import Work

FORMAT, FORMAT_VERSION = "daoe-checkpoint", 1


@dataclass
class Checkpoint:
    path: Path
    model: Model
    settings: Settings
    numerics_version: str
    state: State

    def continued(self, model: Model, settings: Settings) -> Settings:
        """The settings to go on with. Only the final time may differ from what was stored."""
        # What was left to the defaults stays as it was, even if the defaults have changed since.
        chosen = {
            name: getattr(self.settings, name)
            for name in ("step", "blocks")
            if getattr(settings, name) is None
        }
        settings = settings.model_copy(update=chosen).resolved(model)
        was = _flat(self.model, self.settings)
        for name, value in _flat(model, settings).items():
            if value != was.get(name):
                change = (
                    f"other {name}" if isinstance(value, tuple) else f"{name} = {was.get(name)}, not {value}"
                )
                raise InputError(
                    f"the checkpoint {str(self.path)!r} belongs to a run with {change}; "
                    "repeat its settings or name a new checkpoint"
                )
        return settings


def _flat(model: Model, settings: Settings) -> dict[str, Any]:
    fields = (
        {f"parameter {name}": value for name, value in model.parameters.items()}
        | dict(model)
        | dict(settings)
    )
    fields["sample_every"] = settings.spacing
    return {name: value for name, value in fields.items() if name not in ("name", "parameters", "t_max")}


def write(evolution: Evolution, path: Path) -> None:
    state = evolution.state
    header = provenance.header(FORMAT, FORMAT_VERSION, evolution.model, evolution.settings) | {
        "clock": state.clock,
        "numbers": state.numbers,
        "work": asdict(state.work),
        "tensors": len(state.tensors),
        "bonds": len(state.bonds),
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    for j, tensor in enumerate(state.tensors):
        arrays |= {f"tensor {j} {q} {s}": block for (q, s), block in tensor.items()}
    for j, bond in enumerate(state.bonds):
        arrays |= {f"bond {j} {q}": values for q, values in bond.items()}
    arrays |= {f"record {name}": np.array(samples) for name, samples in state.records.items()}
    with atomic.writing(path, overwrite=True) as file:
        np.savez(file, **arrays)
    atomic.remove_partial_files(path)


def read(path: Path) -> Checkpoint:
    try:
        # The archive's checksums find damage, and nothing in it is ever unpickled.
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            provenance.check_header(header, FORMAT, FORMAT_VERSION, path)
            state = State(
                [{} for _ in range(header["tensors"])],
                [{} for _ in range(header["bonds"])],
                header["numbers"],
                clock=header["clock"],
                work=Work(**header["work"]),
            )
            for key in archive.files:
                match key.split():
                    case ["tensor", j, q, s]:
                        state.tensors[int(j)][int(q), int(s)] = archive[key]
                    case ["bond", j, q]:
                        state.bonds[int(j)][int(q)] = archive[key]
                    case ["record", name]:
                        state.records[name] = list(archive[key])
        model, settings = Model(**json.loads(header["model"])), Settings(**json.loads(header["settings"]))
        return Checkpoint(path, model, settings, header["numerics_version"], state)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, zipfile.BadZipFile):
        raise InputError(
            f"{str(path)!r} is not a checkpoint, or it is damaged or cut off; it was left as it is, "
            "so restore a copy or name a new checkpoint"
        ) from None
