"""Checkpoints: the whole state of an engine, as a NumPy archive with a JSON header."""

import io
import json
import struct
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from daoe.errors import InputError
from daoe.evolve import changed_by
from daoe.evolve.evolution import Evolution
from daoe.evolve.settings import Settings
from daoe.evolve.state import EVOLVED, FORWARD, FiniteState, InfiniteState, State
from daoe.evolve.symmetries import majorana_legs
from daoe.linalg.basis import Basis
from daoe.linalg.blocks import Bond, Tensor, leg_of, of_blocks, tensor_layout
from daoe.linalg.packed import Packed
from daoe.linalg.work import Work
from daoe.models.checks import conserves_parity
from daoe.models.model import Model
from daoe.models.staging import with_each_term
from daoe.models.terms import LADDER, OCCUPATION, Term
from daoe.storage import atomic, provenance
from daoe.sums.background import Background
from daoe.sums.periodic_sum import PeriodicSum

FORMAT, FORMAT_VERSION = "daoe-checkpoint", 6
#: All other fields of a state are single numbers, and stand together in the header.
_NOT_NUMBERS = "tensors", "bonds", "records", "clock", "work", "operators", "at_rest"
#: Before the name of an operator, this means its background. Those without one lie on the background at rest.
_UNDER, _AT_REST = "under-", "under-rest"
#: The tensors and the bonds of one operator.
_Chain = tuple[Sequence[Tensor], Sequence[Bond]]


@dataclass
class Checkpoint:
    """A checkpoint that has been read."""

    path: Path
    model: Model
    settings: Settings
    numerics_version: str
    state: State | None  #: None if there is a ``fault``
    fault: str | None  #: what the release that wrote it got wrong for this model, so that it cannot go on

    def continued(self, model: Model, settings: Settings) -> Settings:
        """The settings to go on with. Only the final time may differ from what was stored."""
        # What was left to the defaults stays as it was, even if the defaults have changed since.
        defaults = ["step", "blocks", "variational", "truncation_weight", "stepper"]
        defaults += [] if self.fault else ["dissipator", "purified"]
        chosen = {name: getattr(self.settings, name) for name in defaults if getattr(settings, name) is None}
        if settings.blocks in (None, self.settings.blocks) and not self.fault:
            chosen["symmetries"] = self.settings.symmetries
        settings = settings.model_copy(update=chosen).resolved(model)
        was = _flat(self.model, self.settings)
        may_differ: tuple[str, ...] = ("symmetries", "dissipator", "purified") if self.fault else ()
        may_differ += tuple(changed_by(self.state)) if isinstance(self.state, InfiniteState) else ()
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
    """Writes the state of a run to a file, which is replaced whole or not at all."""
    with atomic.writing(path, overwrite=True) as file:
        encode(evolution, file)
    atomic.remove_partial_files(path)


def encode(evolution: Evolution, file: BinaryIO) -> None:
    """Writes the state of a run to an open file."""
    state, chains = evolution.state, _chains(evolution.state)
    header = provenance.header(FORMAT, FORMAT_VERSION, evolution.model, evolution.settings) | {
        "clock": state.clock,
        "numbers": {name: value for name, value in vars(state).items() if name not in _NOT_NUMBERS},
        "work": asdict(state.work),
        "tensors": len(chains[""][0]),
        "bonds": len(chains[""][1]),
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    for name, (tensors, bonds) in chains.items():
        # Taking the blocks apart would round them, and truncation amplifies any rounding.
        arrays |= {f"packed {j} {name}".strip(): tensor.data for j, tensor in enumerate(tensors)}
        for j, bond in enumerate(bonds):
            arrays |= {f"bond {j} {q} {name}".strip(): values for q, values in bond.items()}
    arrays |= {f"record {name}": np.array(samples) for name, samples in state.records.items()}
    np.savez(file, **arrays)


def _chains(state: State) -> dict[str, _Chain]:
    """All matrix products of a state, by the name that ends their arrays.

    That of the evolved one is empty.
    """
    if isinstance(state, FiniteState):
        return {"": (state.tensors, state.bonds)}
    assert isinstance(state, InfiniteState)
    found: dict[str, PeriodicSum | Background] = (
        {} if state.at_rest.is_identity else {_AT_REST: state.at_rest}
    )
    for key, operator in state.operators.items():
        found["" if key == (FORWARD, EVOLVED) else "-".join(key)] = operator
        if operator.background is not state.at_rest:
            found[_UNDER + "-".join(key)] = operator.background
    return {name: (each.tensors, each.bonds) for name, each in found.items()}


def read(path: Path) -> Checkpoint:
    """The checkpoint in a file."""
    try:
        with path.open("rb") as file:
            return decode(file, path)
    except OSError as error:
        raise InputError(f"cannot read {str(path)!r} ({error.strerror}); check its permissions") from None


def decode(file: BinaryIO, path: Path) -> Checkpoint:
    """The checkpoint in an open file. ``path`` serves the messages."""
    try:
        arrays = _checked_arrays(file)
        header = json.loads(arrays["header"].tobytes())
        provenance.check_header(header, FORMAT, FORMAT_VERSION, path)
        model, settings = provenance.model_in(header), Settings(**json.loads(header["settings"]))
        if header["format_version"] == 1:  # its blocks were those of the total Sz
            settings = settings.model_copy(update={"symmetries": ("Sz",) if settings.blocks else ()})
        # One that does not say holds A itself, and reads it plainly.
        how = {"purified": bool(settings.purified), "variational": bool(settings.variational)}
        stepper = {"stepper": settings.stepper or "gates"}
        settings = settings.with_defaults(model).model_copy(update=how | stepper)
        fault = _fault_before_version_3(model, settings) if header["format_version"] < 3 else None
        state = None if fault else _state(header, arrays, model, settings)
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


def clock_of(content: bytes) -> int:
    """The operations that the run of a sound checkpoint has done."""
    with np.load(io.BytesIO(content)) as arrays:
        return int(json.loads(arrays["header"].tobytes())["clock"])


def is_checkpoint(path: Path) -> bool:
    """Whether a file is a checkpoint, by its header alone."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return bool(json.loads(arrays["header"].tobytes())["format"] == FORMAT)
    except Exception:  # it can be any file
        return False


def _checked_arrays(file: BinaryIO) -> dict[str, Any]:
    """The arrays of an archive, with all of its checksums tested.

    ``np.load`` would not do: it stops short of a member's end, which is where its checksum is tested.
    """
    with zipfile.ZipFile(file) as archive:
        # The list of members has no checksum, and damage can end it early. The last record gives its length.
        file.seek(-12, io.SEEK_END)
        if struct.unpack("<H", file.read(2))[0] != min(len(set(archive.namelist())), 0xFFFF):
            raise zipfile.BadZipFile
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def _state(header: dict[str, Any], arrays: dict[str, Any], model: Model, settings: Settings) -> State:
    basis = settings.basis(model)
    chains = _read_chains(header, arrays, basis)
    records = {
        key.removeprefix("record "): list(each) for key, each in arrays.items() if key.startswith("record ")
    }
    shared = {
        "clock": header["clock"],
        "work": Work(**header["work"]),
        "records": records,
        **header["numbers"],
    }
    if settings.sites:
        return FiniteState(tensors=list(chains[""][0]), bonds=list(chains[""][1]), **shared)
    chains[f"{FORWARD}-{EVOLVED}"] = chains.pop("")
    backgrounds = {name: Background(basis, *each) for name, each in chains.items() if name.startswith(_UNDER)}
    at_rest = backgrounds.get(_AT_REST) or Background.identity(basis, header["tensors"])
    operators = {
        name.partition("-")[::2]: PeriodicSum(*each, backgrounds.get(_UNDER + name, at_rest))
        for name, each in chains.items()
        if name not in backgrounds
    }
    return InfiniteState(at_rest=at_rest, operators=operators, **shared)


def _read_chains(header: dict[str, Any], arrays: dict[str, Any], basis: Basis) -> dict[str, _Chain]:
    blocks: dict[str, list[dict]] = defaultdict(lambda: [{} for _ in range(header["tensors"])])
    bonds: dict[str, list[Bond]] = defaultdict(lambda: [{} for _ in range(header["bonds"])])
    buffers: dict[tuple[str, int], Any] = {}
    for key, array in arrays.items():
        match key.split():
            case ["packed", j, *name]:
                buffers["".join(name), int(j)] = array
            case ["tensor", j, q, s, *name]:  # up to version 5
                blocks["".join(name)][int(j)][int(q), int(s)] = array
            case ["bond", j, q, *name]:
                bonds["".join(name)][int(j)][int(q)] = array
    found: dict[str, _Chain] = {}
    for chain, own in bonds.items():
        legs, tensors = [leg_of(bond, basis.group) for bond in (*own, own[0])], []
        for site, parts in enumerate(blocks[chain]):
            if (buffer := buffers.get((chain, site))) is not None:
                layout = tensor_layout(legs[site], basis.leg, legs[site + 1])
                tensors.append(Packed(layout, buffer.reshape(layout.size)))
                continue
            dtype = min((block.real.dtype for block in parts.values()), default=np.float64)
            tensors.append(of_blocks(parts, legs[site], basis.leg, legs[site + 1], dtype))
        found[chain] = tensors, own
    return found
