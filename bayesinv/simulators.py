"""Forward models that run in another program, in any language."""

from __future__ import annotations

import importlib
import inspect
import json
import keyword
import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

import numpy as np

from .samplers.core import Array, InputError, checks, listing

__all__ = ["SimulatorError", "SimulatorLost", "UMBridge"]

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_LONGEST_WAIT = 2e6  # Seconds. A socket counts its time-out in 31 bits of milliseconds.
_PROTOCOL = 1.0
# Statuses that say nothing of the model: a request timed out or was throttled, or a gateway could
# not reach the server. Those from 520 are Cloudflare's. A server's own errors are 400 and 500.
_TRY_AGAIN = {408, 429, 502, 503, 504, 520, 521, 522, 523, 524}
# JSON has no NaN or infinity, so servers spell them as their languages do.
_STRING_OR_NON_FINITE = re.compile(
    r'"(?:[^"\\]|\\.)*"|(?P<nan>-?nan)|(?P<infinity>inf(?:inity)?)', re.IGNORECASE
)


class SimulatorError(RuntimeError):
    """The server answered, but with an error or with something that is not a result."""


class SimulatorLost(ConnectionError):
    """The server did not answer, however often it was asked."""


class UMBridge:
    """A model on a UM-Bridge server, as a forward model. It needs the extra ``umbridge``.

    Parameters
    ----------
    url, name
        The server's address, and the model's name there.
    arguments
        Names for what the model takes. Their values are flattened and joined in this order, and
        cut into the server's input vectors.
    known
        Those of the arguments that the likelihood's `inputs` supply, which `jacobian` leaves out.
    output
        Which output vector to use, from 0. By default all are joined.
    shape
        The data's shape, if they are not a vector.
    config
        The model's own options, sent with every request.
    timeout, retries
        Seconds to wait for an answer, and how often to ask again before `SimulatorLost`.

    Attributes
    ----------
    jacobian
        For the likelihood's `jacobian`; None if the server has no derivatives.
    adjoint
        For the likelihood's `adjoint`; None unless the server supports ``Gradient``. A problem of
        20 unknowns or more uses it without being asked.

    References
    ----------
    Seelinger and others (2023), Journal of Open Source Software 8, 4748.

    Examples
    --------
    >>> beam = UMBridge("http://localhost:4242", "forward", ["stiffness"])  # doctest: +SKIP
    >>> bi.likelihoods.Gaussian(beam, data, sigma=0.1, jacobian=beam.jacobian)  # doctest: +SKIP
    """

    @checks.known_options
    def __init__(
        self,
        url: str,
        name: str,
        arguments: Sequence[str],
        *,
        known: Sequence[str] = (),
        output: int | None = None,
        shape: int | Sequence[int] | None = None,
        config: Mapping[str, Any] | None = None,
        timeout: float = 3600.0,
        retries: int = 5,
    ) -> None:
        try:
            importlib.import_module("requests")
        except ImportError as error:
            raise ImportError('UMBridge needs: pip install "bayesinv[umbridge]"') from error
        if not (isinstance(url, str) and re.match(r"https?://[^/\s]", url)):
            raise InputError(f"url must be like 'http://localhost:4242', but found {url!r}.")
        self._url, self._config = url.rstrip("/"), _as_json(config)
        self._arguments, self._known = _names("arguments", arguments), _names("known", known)
        for one in self._known:
            checks.choice("argument", one, self._arguments)
        self._timeout = checks.single("timeout", checks.positive("timeout", timeout))
        self._retries = checks.count("retries", retries, least=0)
        info = self._exchange("Info", None)
        offered = self._entry(info, "Info", "models", list)
        if info.get("protocolVersion") != _PROTOCOL:
            raise SimulatorError(
                f"{self._url} speaks version {info.get('protocolVersion')} of the UM-Bridge "
                f"protocol, but version {_PROTOCOL} is needed."
            )
        self.__name__ = checks.choice("model", name, offered)
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(n, inspect.Parameter.POSITIONAL_OR_KEYWORD) for n in self._arguments]
        )
        about = self._exchange("ModelInfo", {"name": name})
        self._supports: dict[str, bool] = self._entry(about, "ModelInfo", "support", dict)
        if not self._supports.get("Evaluate"):
            raise InputError(f"The model {name!r} does not support Evaluate. Choose another.")
        self._inputs: list[int] = self._ask("InputSizes", "inputSizes")
        sizes: list[int] = self._ask("OutputSizes", "outputSizes")
        if output is not None and checks.count("output", output, least=0) >= len(sizes):
            raise InputError(f"output must be below {len(sizes)}, but found {output}.")
        self._outputs = {i: size for i, size in enumerate(sizes) if output in (None, i)}
        self._shape = _result_shape(shape, sum(self._outputs.values()))
        derivatives = self._supports.get("ApplyJacobian") or self._supports.get("Gradient")
        self.jacobian: Callable[..., Any] | None = _Jacobian(self) if derivatives else None
        self.adjoint: Callable[..., Any] | None = None
        if self._supports.get("Gradient") and "weights" not in self._arguments:
            self.adjoint = _Adjoint(self)

    def __call__(self, /, *args: Any, **kwargs: Any) -> Array:
        answer = self._ask("Evaluate", "output", input=self._vectors(self._values(args, kwargs)))
        parts = [self._numbers(answer[i : i + 1], size) for i, size in self._outputs.items()]
        return np.concatenate(parts).reshape(self._shape)

    def __repr__(self) -> str:
        return f"UMBridge({self._url!r}, {self.__name__!r}, {list(self._arguments)})"

    def _values(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> dict[str, Array]:
        given = self.__signature__.bind(*args, **kwargs).arguments
        return {name: checks.floats(name, given[name]).ravel() for name in self._arguments}

    def _vectors(self, values: Mapping[str, Array]) -> list[list[float]]:
        sizes = [value.size for value in values.values()]
        # One argument for each vector, with the sizes in another order, is surely a slip.
        paired = len(sizes) == len(self._inputs)
        if sum(sizes) != sum(self._inputs) or (paired and sizes != self._inputs):
            raise InputError(
                f"{self.__name__} takes vectors of sizes {self._inputs}, but the sizes of "
                f"{listing(values)} are {sizes}. Check their order and their priors' sizes."
            )
        flat = np.concatenate(list(values.values()))
        if not np.isfinite(flat).all():
            raise OverflowError("The protocol carries only finite numbers.")
        return [part.tolist() for part in np.split(flat, np.cumsum(self._inputs)[:-1])]

    def _numbers(self, answer: Any, size: int) -> Array:
        try:
            numbers = np.array(answer, float).ravel()  # C++ servers send NaN as null.
        except (TypeError, ValueError):
            raise SimulatorError(f"{self!r} promised numbers, but sent {answer!r:.200}.") from None
        if numbers.size != size:
            raise SimulatorError(f"{self!r} promised {size} numbers, but sent {numbers.size}.")
        return numbers

    def _ask(self, route: str, key: str, **fields: Any) -> list[Any]:
        """One list in the server's reply about this model, under its options."""
        body = {"name": self.__name__, **fields, "config": self._config}
        return list(self._entry(self._exchange(route, body), route, key, list))

    def _entry(self, reply: dict[str, Any], route: str, key: str, kind: type) -> Any:
        if not isinstance(reply.get(key), kind):
            raise SimulatorError(
                f"{self._url}/{route} answered {reply!r:.200}, but the UM-Bridge protocol needs a "
                f"{kind.__name__} under {key!r}. Check the address, and see the server's log."
            )
        return reply[key]

    def _exchange(self, route: str, body: dict[str, Any] | None) -> dict[str, Any]:
        """The reply to a request. A lost one is repeated, after longer and longer pauses.

        The umbridge package's client is not used, since it hides the status and has no time-out.
        """
        import requests

        address = f"{self._url}/{route}"
        method = "GET" if body is None else "POST"
        for attempt in range(self._retries + 1):
            if attempt:
                time.sleep(min(_FIRST_PAUSE * 2 ** (attempt - 1), _LONGEST_PAUSE))
            try:
                wait = min(self._timeout, _LONGEST_WAIT)
                response = requests.request(method, address, json=body, timeout=wait)
            except requests.Timeout:
                reason = f"no answer came within timeout={self._timeout:g} seconds"
            except OSError as error:  # Every failure of `requests` is one.
                reason = f"the connection failed ({error!s:.300})"
            else:
                status = response.status_code
                text = response.content.decode("utf-8-sig", errors="replace")
                # A connection that closes just after the headers leaves an empty success.
                if status not in _TRY_AGAIN and (text or not response.ok):
                    return _read_reply(address, status, text)
                reason = f"it answered {text!r:.200} with status {status}"
        raise SimulatorLost(
            f"The simulator at {self._url} was asked {self._retries + 1} times, and in the end "
            f"{reason}. Check that it is running, or raise timeout or retries."
        )


class _Jacobian:
    """A model's derivatives by name, a column or a row to a request, whichever needs fewer."""

    def __init__(self, model: UMBridge) -> None:
        self._model, self.__signature__ = model, model.__signature__
        self.__name__ = f"The Jacobian of {model.__name__}"

    def __call__(self, /, *args: Any, **kwargs: Any) -> dict[str, Array]:
        model = self._model
        values = model._values(args, kwargs)
        vectors = model._vectors(values)
        owners = np.repeat(list(values), [value.size for value in values.values()])
        wanted = np.split(~np.isin(owners, model._known), np.cumsum(model._inputs)[:-1])
        matrix = np.block(
            [[self._block(i, j, vectors, w) for j, w in enumerate(wanted)] for i in model._outputs]
        )
        return {name: matrix[:, owners == name] for name in values if name not in model._known}

    def _block(self, output: int, input: int, vectors: list[list[float]], wanted: Array) -> Array:
        model = self._model
        block = np.zeros((model._outputs[output], len(wanted)))
        by_rows = model._supports.get("Gradient") and (
            len(block) < wanted.sum() or not model._supports.get("ApplyJacobian")
        )
        route, direction = ("Gradient", "sens") if by_rows else ("ApplyJacobian", "vec")
        lines = block if by_rows else block.T
        for k in np.flatnonzero(np.full(len(block), wanted.any()) if by_rows else wanted):
            unit = np.eye(1, len(lines), int(k))[0].tolist()
            fields = {"outWrt": output, "inWrt": input, "input": vectors, direction: unit}
            answer = model._ask(route, "output", **fields)
            lines[k] = model._numbers(answer, lines.shape[1])
        return block


class _Adjoint:
    """J' weights by name, from one request for each pair of an output and an input vector."""

    serves_unasked = True
    serves_as_gradient = False

    def __init__(self, model: UMBridge) -> None:
        self._model = model
        self.__name__ = f"The gradient of {model.__name__}"
        weights = inspect.Parameter("weights", inspect.Parameter.KEYWORD_ONLY)
        self.__signature__ = inspect.Signature([*model.__signature__.parameters.values(), weights])

    def __call__(self, /, *args: Any, weights: Any, **kwargs: Any) -> dict[str, Array]:
        model = self._model
        values = model._values(args, kwargs)
        vectors = model._vectors(values)
        owners = np.repeat(list(values), [value.size for value in values.values()])
        gradient = np.zeros(len(owners))
        shares = np.split(np.ravel(weights), np.cumsum(list(model._outputs.values()))[:-1])
        if not np.isfinite(weights).all():
            raise OverflowError("The protocol carries only finite numbers.")
        for input, places in enumerate(
            np.split(np.arange(len(owners)), np.cumsum(model._inputs)[:-1])
        ):
            wanted = not np.isin(owners[places], model._known).all()
            for output, share in zip(model._outputs, shares) if wanted else ():
                fields = {
                    "outWrt": output,
                    "inWrt": input,
                    "input": vectors,
                    "sens": share.tolist(),
                }
                gradient[places] += model._numbers(
                    model._ask("Gradient", "output", **fields), len(places)
                )
        return {name: gradient[owners == name] for name in values if name not in model._known}


def _read_reply(address: str, status: int, text: str) -> dict[str, Any]:
    """The JSON object of a successful reply. Any other reply is the server's error."""
    try:
        reply = json.loads(_STRING_OR_NON_FINITE.sub(_as_python_reads_it, text))
    except ValueError:
        reply = None
    if isinstance(reply, dict) and (error := reply.get("error")):
        if isinstance(error, dict) and "message" in error:
            error = f"{error.get('type', 'Error')}: {error['message']}"
        raise SimulatorError(f"{address} refused a request, with status {status}. {error}")
    if status >= HTTPStatus.BAD_REQUEST or not isinstance(reply, dict):
        raise SimulatorError(
            f"{address} answered {text!r:.200} with status {status}. See the server's log."
        )
    return reply


def _as_python_reads_it(match: re.Match[str]) -> str:
    if match["nan"]:
        return "NaN"
    return "Infinity" if match["infinity"] else match[0]


def _names(what: str, given: Any) -> tuple[str, ...]:
    names = tuple(given) if isinstance(given, list | tuple) else (given,)
    legal = all(isinstance(n, str) and n.isidentifier() and not keyword.iskeyword(n) for n in names)
    if not legal or len(set(names)) < len(names) or (what == "arguments" and not names):
        raise InputError(
            f"{what} must list different names, as in ['c', 'k'], but found {given!r:.60}."
        )
    return names


def _as_json(config: Mapping[str, Any] | None) -> Any:
    """A private copy, with arrays as lists."""
    try:
        plain = {} if config is None else {**config}
        return json.loads(json.dumps(plain, allow_nan=False, default=lambda a: a.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"config must be a mapping that JSON can hold, but found {config!r:.60}."
        ) from None


def _result_shape(shape: Any, size: int) -> tuple[int, ...]:
    lengths = tuple(checks.count("shape", n) for n in np.ravel(size if shape is None else shape))
    if math.prod(lengths) != size:
        raise InputError(f"shape is {lengths}, but the model gives {size} numbers.")
    return lengths
