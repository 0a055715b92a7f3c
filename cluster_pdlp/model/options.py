"""The options of a solve. Each is defined once, for the keyword, the flag and the TOML key."""

import dataclasses
import difflib
import math
import numbers
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from cluster_pdlp.model.config_file import read_config
from cluster_pdlp.model.errors import InputError
from cluster_pdlp.model.methods import TRAITS, Traits
from cluster_pdlp.model.names import quoted
from cluster_pdlp.model.reading import Reading
from cluster_pdlp.model.tuning import Tuning

Location = str | os.PathLike[str]

MAX_SHARDS = 10_000
MAX_THREADS = 4096


@dataclass(frozen=True)
class Spec:
    """What an option means and which values it takes."""

    help: str
    kind: type
    choices: tuple[str, ...] = ()
    positive: bool = False  # otherwise a number may also be zero
    most: float = sys.float_info.max
    placeholder: str = "N"  # stands for the value in the help

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as the option's plain Python type, or raise `InputError` if it is bad."""
        if type(value).__module__ == "numpy" and getattr(value, "shape", None) == ():
            value = value.item()
        is_infinite = isinstance(value, float) and value == math.inf
        if is_infinite and name in ("time_limit", "iteration_limit"):
            return None  # which also means no limit, and which JSON can hold
        if self.kind is float or self.kind is int:
            return self._check_number(name, value)
        if self.kind is bool and not isinstance(value, bool):
            raise InputError(f"{name} is {quoted(value)}; expected true or false")
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if self.choices and value not in self.choices:
            expected = ", ".join(self.choices)
            raise InputError(f"{name} is {quoted(value)}; expected one of {expected}")
        if not isinstance(value, self.kind) or (isinstance(value, str) and not value):
            raise InputError(f"{name} is {quoted(value)}; expected a non-empty string")
        return value

    def _check_number(self, name: str, value: Any) -> float:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if is_number and 0 <= value < math.inf:
            if value > self.most:
                raise InputError(f"{name} is {quoted(value)}; the limit is {self.most:,}")
            number = float(value)
            if (number or not self.positive) and (self.kind is float or number.is_integer()):
                return self.kind(value)
        noun = "a finite number" if self.kind is float else "a whole number"
        limit = "above 0" if self.positive else "of 0 or more"
        raise InputError(f"{name} is {quoted(value)}; expected {noun} {limit}")


def _option(default: Any, help: str, **limits: Any) -> Any:
    return dataclasses.field(default=default, metadata={"help": help, **limits})


def _spec_of(option: dataclasses.Field[Any]) -> Spec:
    """An option's kind and its choices are those of its annotation."""
    kind, *_ = arguments = get_args(option.type) or (option.type,)
    if get_origin(option.type) is Literal:
        return Spec(kind=str, choices=arguments, **option.metadata)
    return Spec(kind=object if kind is Any else kind, **option.metadata)


@dataclass(frozen=True)
class Options:
    """The options of a solve, with their defaults. `Options.of` checks a user's values."""

    tol: float = _option(
        1e-6,
        "Relative tolerance on the primal and dual residuals.",
        positive=True,
        placeholder="EPS",
    )
    gap_tol: float | None = _option(
        None,
        "Relative tolerance on the duality gap. Default: tol.",
        positive=True,
        placeholder="EPS",
    )
    norm: Literal["componentwise", "l2", "linf"] = _option(
        "componentwise",
        "The test for optimal. l2 applies tol to each residual as a whole, as the papers do, and "
        "linf to every row and column. componentwise does both, allows for rounding, and bounds "
        "the residuals' effect on the objective.",
    )
    time_limit: float | None = _option(
        None,
        "Return the best point after this many seconds of solving, over all runs of the job. inf "
        "means no limit.",
        placeholder="SECONDS",
    )
    iteration_limit: int | None = _option(
        None, "Return the best point after this many iterations, over all runs of the job."
    )
    integers: Literal["refuse", "relax"] = _option(
        "refuse",
        "What to do with a model that has integer columns. relax solves it as if they were "
        "continuous, and the result records that.",
    )
    encoding: str | None = _option(
        None,
        "The encoding of an MPS or LP file, such as cp1252 or gbk. Default: UTF-8.",
        placeholder="NAME",
    )
    method: Literal["halpern", "pdlp", "cupdlp"] = _option(
        "halpern",
        "The first-order method to solve with.",
    )
    working_set: bool = _option(
        True,
        "With method halpern, save work between checks by skipping slack rows and columns held at "
        "a bound.",
    )
    polish: bool | None = _option(
        None,
        "Pause for feasibility polishing once the gap is small enough. Default: on if gap_tol is "
        "at least 1000 times tol.",
    )
    online_preconditioning: bool = _option(
        False,
        "Learn a step size for each row and column during the solve. Needs method pdlp or cupdlp, "
        "and chooses pdlp if no method is given.",
    )
    online_rate: float = _option(
        0.1, "The learning rate of online preconditioning.", positive=True, placeholder="R"
    )
    online_every: int = _option(
        20, "Iterations between two updates of online preconditioning.", positive=True
    )
    online_normalize: bool = _option(
        True, "Divide the loss of online preconditioning by the squared norm of the residual."
    )
    presolve: Literal["auto", "on", "off"] = _option(
        "auto",
        "Reduce the problem with HiGHS, in one process. auto presolves an LP of up to 10 million "
        "nonzeros that is not solved quickly as it is.",
    )
    finish: Literal["auto", "none", "ipm", "crossover"] = _option(
        "auto",
        "End with an interior-point method, or with a crossover to a vertex, in one process. auto "
        "tries a direct method once the iterations stall or have cost more, and makes a small "
        "problem's optimum exact, unless presolve is off.",
    )
    engine: Literal["local", "ray", "dask"] = _option(
        "local",
        "Run the shards in this process, or as Ray or Dask actors. An address implies dask if it "
        "begins with tcp:// or tls://, and otherwise ray.",
    )
    address: str | None = _option(
        None,
        "The cluster to join: a Ray head's HOST:PORT, auto, or a Dask scheduler's address. "
        "Default: start one on loopback.",
        placeholder="ADDRESS",
    )
    shards: int | None = _option(
        None,
        f"How many blocks the matrix is cut into, at most {MAX_SHARDS:,}. Default: 1 locally; on a "
        "cluster, as many nodes as the problem keeps busy or needs to fit.",
        positive=True,
        most=MAX_SHARDS,
    )
    threads: int | None = _option(
        None,
        f"Threads per shard, at most {MAX_THREADS:,}. Default: an equal share of the CPUs.",
        positive=True,
        most=MAX_THREADS,
    )
    device: Literal["cpu", "cuda"] = _option(
        "cpu",
        "The device that the shards compute on. With cuda, each shard has a GPU of its own, unless "
        "shards_per_gpu is raised.",
    )
    shards_per_gpu: int = _option(
        1,
        "How many shards may share a GPU and its memory, to try out more shards than there are "
        "GPUs. Above 1, it needs shards, and all exchanges go through the host.",
        positive=True,
    )
    nccl: bool = _option(
        True, "Let GPUs exchange through NCCL, if it passes a self-check, and not the hosts."
    )
    cuda_graphs: bool = _option(
        True, "Let GPUs take steps as CUDA graphs, if those pass a self-check."
    )
    memory_limit: float | None = _option(
        None,
        "GiB that each shard may use. Default: an equal share of 85% of its machine's memory, or "
        "of 90% of its GPU's.",
        positive=True,
        placeholder="GIB",
    )
    ports: str | None = _option(
        None,
        "The TCP ports on which a cluster's shards listen for each other, such as 20000-20999. "
        "Default: any that are free.",
        placeholder="FIRST-LAST",
    )
    startup_timeout: float = _option(
        300.0,
        "Seconds to wait for the cluster to supply nodes and place the shards.",
        positive=True,
        placeholder="SECONDS",
    )
    failure_timeout: float = _option(
        60.0,
        "Seconds of silence after which an actor counts as lost, and also the seconds to wait for "
        "its replacement.",
        positive=True,
        placeholder="SECONDS",
    )
    retries: int = _option(
        5,
        "How many times in a row to rebuild the shards after a failure. A new checkpoint resets "
        "the count.",
    )
    warm_start: Any = _option(  # noqa: RUF009
        None,
        "Start from the result in an earlier job's folder, matching lines by name or else by "
        "position. In Python, a Result or (x, y) also works.",
        placeholder="DIR",
    )
    out: str | None = _option(
        None,
        "The job's folder, a path or URI, for its checkpoints, log and result.",
        placeholder="DIR",
    )
    checkpoints: bool = _option(True, "Keep checkpoints in the job's folder.")
    checkpoint_every: float = _option(
        600.0, "Seconds of solving between two checkpoints.", placeholder="SECONDS"
    )
    tuning: Tuning = dataclasses.field(default_factory=Tuning)  # internal, with no flag or key

    @classmethod
    def of(cls, given: Mapping[str, Any], config: Location | None = None) -> "Options":
        """Check and merge options: `given` overrides the TOML file `config`, except with None."""
        chosen = {**(_read_config(config) if config else {}), **_checked(given)}
        if address := chosen.get("address"):
            if "@" in address or "?" in address:
                raise InputError(
                    "address must not hold credentials or a query, as it appears in job files"
                )
            implied = "dask" if address.startswith(("tcp://", "tls://")) else "ray"
            if chosen.setdefault("engine", implied) == "local":
                raise InputError(f"address is set but engine is 'local'; set it to {implied!r}")
        if chosen.get("online_preconditioning"):
            method = chosen.setdefault("method", "pdlp")
            if not TRAITS[method].online_preconditioning:
                raise InputError(
                    f"online_preconditioning cannot be combined with method {method!r}, which sets "
                    "each entry's step by a rule of its own; set method to 'pdlp' or 'cupdlp'"
                )
        if chosen.get("shards_per_gpu", 1) > 1 and "shards" not in chosen:
            raise InputError("shards_per_gpu is set but shards is not; say how many shards to use")
        _port_range(chosen.get("ports"))
        _require_codec(chosen.get("encoding", "utf-8"))
        return cls(**chosen)

    @property
    def traits(self) -> Traits:
        return TRAITS[self.method]

    @property
    def public(self) -> dict[str, Any]:
        """The options that a user can give, by name."""
        return {name: getattr(self, name) for name in SPECS}

    @property
    def polishes(self) -> bool:
        """Whether feasibility polishing is on: as `polish` says, or else if `gap_tol` is loose."""
        loose_gap = (self.gap_tol or self.tol) >= 999 * self.tol
        return loose_gap if self.polish is None else self.polish

    @property
    def reading(self) -> Reading:
        return Reading(self.integers, self.encoding)

    @property
    def port_range(self) -> range | None:
        return _port_range(self.ports)

    @property
    def tolerances(self) -> dict[str, Any]:
        """The options that say what `optimal` means."""
        return {"tol": self.tol, "gap_tol": self.gap_tol or self.tol, "norm": self.norm}


SPECS = {field.name: _spec_of(field) for field in dataclasses.fields(Options) if field.metadata}


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    checked = {}
    for name, value in given.items():
        if name == "tuning" and isinstance(value, Tuning):
            checked[name] = value
        elif name not in SPECS:
            nearest = difflib.get_close_matches(name, SPECS, n=1, cutoff=0.0)[0]
            raise InputError(f"unknown option {quoted(name)}; the nearest is {nearest!r}")
        elif value is not None:
            checked[name] = SPECS[name].check(name, value)
    return checked


def _port_range(text: str | None) -> range | None:
    if text is None:
        return None
    if found := re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", text):
        first, last = int(found[1]), int(found[2] or found[1])
        if 0 < first <= last < 1 << 16:
            return range(first, last + 1)
    raise InputError(
        f"ports is {quoted(text)}; expected FIRST-LAST within 1-65535, such as 20000-20999"
    )


def _require_codec(encoding: str) -> None:
    try:
        "text".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"encoding is {quoted(encoding)}; expected the name of a text encoding that Python "
            "knows, such as cp1252 or gbk"
        ) from None


def _read_config(path: Location) -> dict[str, Any]:
    table = read_config(path)
    try:
        return _checked(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
