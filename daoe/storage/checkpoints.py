"""Checkpoints: the whole state of an engine, as a NumPy archive with a JSON header."""

import io
import json
import struct
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from daoe.errors import InputError
from daoe.evolve import FALLBACK
from daoe.evolve.evolution import Evolution
from daoe.evolve.settings import Settings
from daoe.evolve.state import FiniteState, InfiniteState, State
from daoe.evolve.symmetries import majorana_legs
from daoe.linalg.blocks import Bond, Tensor
from daoe.linalg.work import Work
from daoe.models.checks import conserves_parity
from daoe.models.model import Model
from daoe.models.period import with_each_term
from daoe.models.terms import LADDER, OCCUPATION, Term
from daoe.storage import atomic, provenance
from daoe.sums.background import Background

FORMAT, FORMAT_VERSION = "daoe-checkpoint", 5
#: All other fields of a state are single numbers, and stand together in the header.
_NOT_NUMBERS = "tensors", "bonds", "records", "clock", "work", "kept", "backgrounds"
#: Before the name of an operator, it means that of a background.
_UNDER = "under-"


@dataclass
class Checkpoint:
    path: Path
    model: Model
    settings: Settings
    numerics_version: str
    state: State
    fault: str | None  #: what the release that wrote it got wrong for this model, so that it cannot go on

    def continued(self, model: Model, settings: Settings) -> Settings:
        """The settings to go on with. Only the final time may differ from what was stored."""
        # What was left to the defaults stays as it was, even if the defaults have changed since.
        defaults = ["step", "blocks", "variational", "truncation_weight"]
        defaults += [] if self.fault else ["dissipator", "purified"]
        chosen = {name: getattr(self.settings, name) for name in defaults if getattr(settings, name) is None}
        if settings.blocks in (None, self.settings.blocks) and not self.fault:
            chosen["symmetries"] = self.settings.symmetries
        settings = settings.model_copy(update=chosen).resolved(model)
        was = _flat(self.model, self.settings)
        may_differ: tuple[str, ...] = ("symmetries", "dissipator", "purified") if self.fault else ()
        may_differ += tuple(FALLBACK) if getattr(self.state, "is_fallback", False) else ()
        for name, value in _flat(model, settings).items():
            if value != was.get(name) and name not in may_differ:
                change = (
                    f"other {name}" if isinstance(value, tuple) else f"{name} = {was.get(name)}, not {value}"
                )
                raise InputError(
                    f"the checkpoint {str(self.path)!r} belongs to a run with {change}; "
                    "repeat its settings or name a new checkpoint"
                )
        return settings


def _flat(model: Model, settings: Settings) -> dict[str, Any]:
    def rounded(term: Term) -> Term:
        """The last digit of a random multiplier can differ between machines and releases."""
        lists = {name: getattr(term, name) for name in ("pattern", "by_site") if getattr(term, name)}
        return term.model_copy(
            update={name: tuple(np.round(each, 8).tolist()) for name, each in lists.items()}
        )

    fields = (
        {f"parameter {name}": value for name, value in model.parameters.items()}
        | with_each_term(model, rounded, "terms")
        | dict(settings)
    )
    fields["sample_every"] = settings.spacing
    free = "name", "units", "parameters", "t_max"
    return {name: value for name, value in fields.items() if name not in free}


def write(evolution: Evolution, path: Path) -> None:
    with atomic.writing(path, overwrite=True) as file:
        encode(evolution, file)
    atomic.remove_partial_files(path)


def encode(evolution: Evolution, file: BinaryIO) -> None:
    state = evolution.state
    header = provenance.header(FORMAT, FORMAT_VERSION, evolution.model, evolution.settings) | {
        "clock": state.clock,
        "numbers": {name: value for name, value in vars(state).items() if name not in _NOT_NUMBERS},
        "work": asdict(state.work),
        "tensors": len(state.tensors),
        "bonds": len(state.bonds),
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    operators = {"": (state.tensors, state.bonds)} | getattr(state, "kept", {})
    for name, background in getattr(state, "backgrounds", {}).items():
        operators[_UNDER + name] = background.tensors, background.bonds
    for name, (tensors, bonds) in operators.items():
        for j, tensor in enumerate(tensors):
            arrays |= {f"tensor {j} {q} {s} {name}".strip(): block for (q, s), block in tensor.items()}
        for j, bond in enumerate(bonds):
            arrays |= {f"bond {j} {q} {name}".strip(): values for q, values in bond.items()}
    arrays |= {f"record {name}": np.array(samples) for name, samples in state.records.items()}
    np.savez(file, **arrays)


def read(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file:
            return decode(file, path)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}); check its permissions") from None


def decode(file: BinaryIO, path: Path) -> Checkpoint:
    try:
        arrays = _checked_arrays(file)
        header = json.loads(arrays["header"].tobytes())
        provenance.check_header(header, FORMAT, FORMAT_VERSION, path)
        model, settings = provenance.model_in(header), Settings(**json.loads(header["settings"]))
        if header["format_version"] == 1:  # its blocks were those of the total Sz
            settings = settings.model_copy(update={"symmetries": ("Sz",) if settings.blocks else ()})
        # One that does not say holds A itself, and reads it plainly.
        how = {"purified": bool(settings.purified), "variational": bool(settings.variational)}
        settings = settings.with_defaults(model).model_copy(update=how)
        fault = _fault_before_version_3(model, settings) if header["format_version"] < 3 else None
        state = _state(header, arrays, settings)
        return Checkpoint(path, model, settings, header["numerics_version"], state, fault)
    except (InputError, MemoryError):
        raise
    except Exception:  # what a damaged archive raises depends on where the damage is
        raise InputError(
            f"{str(path)!r} is not a checkpoint, or it is damaged or cut off; it was left as it is, "
            "so restore a copy or name a new checkpoint"
        ) from None


def _fault_before_version_3(model: Model, settings: Settings) -> str | None:
    if model.group > 1:
        return "put all sites of a group at one position"
    had_fermions = model.legs_with((*LADDER, OCCUPATION))
    is_mixed = 0 < len(model.fermion_legs) < model.legs
    if is_mixed or (had_fermions and not model.has_fermions and model.density == "spin"):
        return "took its spins for fermions"
    if settings.dissipator == "majorana" and not conserves_parity(model, majorana_legs(model)):
        return "counted Majorana operators in a model of odd parity"
    return None


def belongs_to(content: bytes, model: Model, settings: Settings) -> bool:
    """Whether these bytes are a sound checkpoint from which this run can go on."""
    try:
        decode(io.BytesIO(content), Path("stored run")).continued(model, settings)
    except InputError:
        return False
    return True


def is_checkpoint(path: Path) -> bool:
    """By its header alone."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return bool(json.loads(arrays["header"].tobytes())["format"] == FORMAT)
    except Exception:  # it can be any file
        return False


def _checked_arrays(file: BinaryIO) -> dict[str, Any]:
    """``np.load`` would not do: it stops short of a member's end, which is where its checksum is tested."""
    with zipfile.ZipFile(file) as archive:
        # The list of members has no checksum, and damage can end it early. The last record gives its length.
        file.seek(-12, io.SEEK_END)
        if struct.unpack("<H", file.read(2))[0] != min(len(set(archive.namelist())), 0xFFFF):
            raise zipfile.BadZipFile
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def _state(header: dict[str, Any], arrays: dict[str, Any], settings: Settings) -> State:
    state = (InfiniteState if settings.sites is None else FiniteState)(
        tensors=[{} for _ in range(header["tensors"])],
        bonds=[{} for _ in range(header["bonds"])],
        clock=header["clock"],
        work=Work(**header["work"]),
        **header["numbers"],
    )

    def operator(name: str | None = None) -> tuple[list[Tensor], list[Bond]]:
        """The one that is evolved, or one that a variational run keeps."""
        if name is None:
            return state.tensors, state.bonds
        assert isinstance(state, InfiniteState)
        return state.kept.setdefault(name, ([{} for _ in state.tensors], [{} for _ in state.bonds]))

    for key, array in arrays.items():
        match key.split():
            case ["tensor", j, q, s, *name]:
                operator(*name)[0][int(j)][int(q), int(s)] = array
            case ["bond", j, q, *name]:
                operator(*name)[1][int(j)][int(q)] = array
            case ["record", observable]:
                state.records[observable] = list(array)
    if isinstance(state, InfiniteState):
        for key in [key for key in state.kept if key.startswith(_UNDER)]:
            state.backgrounds[key.removeprefix(_UNDER)] = Background(*state.kept.pop(key))
    return state
