"""Recording a call that the library itself will make each time that the tape is played."""

from collections.abc import Callable

from ...core import Array
from ...tape.callbacks import Operation, Shaped, python_block
from ...tape.tape import current
from ..cells import cells_for, flat_operand
from ..stand_ins import cells_of, from_cells
from ..substitutes import Value


def foreign(operation: Operation, *arguments: Value, kind: str | None = None) -> Value:
    """The result of an operation. Its `kind` is real or complex, unless one is given."""
    tape = current()
    shaped = []
    for cells in map(cells_of, arguments):
        stretch = tape.place(flat_operand(cells.ravel().view(float)))
        shaped.append(Shaped(stretch, cells.shape, complex if cells.dtype.kind == "c" else float))
    result = python_block(tape, operation, shaped)
    cells = cells_for(result.stretch, (result.stretch.size,)).view(result.dtype)
    return from_cells(cells.reshape(result.shape), kind or cells.dtype.kind)


def linear(forward: Callable[[Array], Array], adjoint: Callable[[Array], Array], x: Value) -> Value:
    """The result of a linear map."""
    operation = Operation(
        forward, lambda _, change, *__: forward(change), lambda _, weights, *__: adjoint(weights)
    )
    return foreign(operation, x)
