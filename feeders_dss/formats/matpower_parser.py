"""Read the matrices of a MATPOWER case without running it.

Cases often end with a few lines that convert ohms and kW. Those are assignments of plain
arithmetic, which is worked out here; anything else that could change the data is refused.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, Problem

COLUMNS = {
    "bus": (
        *("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV"),
        *("ZONE", "VMAX", "VMIN"),
    ),
    "gen": ("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"),
    "branch": (
        *("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT"),
        "BR_STATUS",
    ),
}

_NEEDED = ("baseMVA", *COLUMNS)
_MAX_EXPRESSION_CHARS = 500
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "acos")}
_PIECE = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n?|[^'"%#.\[\]{}();\n]+|.|\n""")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_HARMLESS = re.compile(r"define_constants|end|endfunction|clc|clear\b.*|\[[^=]*\]\s*=\s*idx_\w+")
_ASSIGNMENT = re.compile(r"((\w+)(?:\.(\w+))?[\w.]*\s*(?:\([^=]*\))?)\s*=(?!=)\s*(.*)", re.DOTALL)
_FAILURES = (ArithmeticError, LookupError, RecursionError, SyntaxError, TypeError, ValueError)


@dataclass
class MatpowerCase:
    """The values that a MATPOWER file assigns, and where its rows stand."""

    values: dict[str, Any] = field(default_factory=dict)
    """Variables, and the fields of the case, by their bare names."""
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    """The line of the file that holds each row of each matrix."""
    ignored: set[str] = field(default_factory=set)


def parse_case(text: str, path: str) -> MatpowerCase:
    case = MatpowerCase({"pi": np.pi})
    for names in COLUMNS.values():
        case.values |= {name: np.float64(number) for number, name in enumerate(names, 1)}
    structure = "mpc"
    for line, statement in _statements(text):
        if header := re.match(r"function\b\s*(\w*)", statement):
            if "bus" in case.values:
                break
            structure = header[1] or structure
        elif statement == "return":
            break
        elif not _HARMLESS.fullmatch(statement):
            try:
                with np.errstate(all="raise"):
                    _run(case, structure, statement, line, path)
            except InputError:
                raise
            except _FAILURES as error:
                message = (
                    f'"{statement.splitlines()[0][:60]}" is not plain arithmetic on the case, and '
                    "gridmend runs no MATLAB. Write the case out with MATPOWER's savecase."
                )
                raise InputError(Problem(message, path, line)) from error
    if missing := [f"mpc.{name}" for name in _NEEDED if name not in case.values]:
        message = f"there is no {', '.join(missing)}. Give a MATPOWER case file."
        raise InputError(Problem(message, path))
    return case


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without comments, and its first line. "\\r" marks a continued line."""
    text = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    pieces: list[str] = []
    line = start = 1
    depth = 0
    for piece in _PIECE.findall(text + "\n"):
        line += piece.endswith("\n")
        depth += (piece in "[{(") - (piece in "]})")
        if piece in ";\n" and depth <= 0:
            if statement := "".join(pieces).strip():
                yield start, statement
            pieces, start, depth = [], line, 0
        elif piece[0] not in "%#":
            pieces.append("\r" if piece.startswith("...") else piece)
    if pieces:
        yield start, "".join(pieces).strip()


def _run(case: MatpowerCase, structure: str, statement: str, line: int, path: str) -> None:
    match = _ASSIGNMENT.fullmatch(statement)
    if match is None or match[1].strip() == structure:
        raise ValueError(statement)
    target, variable, member, expression = match.groups()
    name = member or variable
    if member and name not in _NEEDED:
        case.ignored.add(name)
    elif "(" in target:
        _assign_part(case, target, expression)
    elif name in COLUMNS and expression.startswith("["):
        case.values[name], case.row_lines[name] = _matrix(case, expression, line, path)
    elif name in _NEEDED:
        case.values[name] = _evaluate(case, _parse(expression))
    else:
        try:
            case.values[name] = _evaluate(case, _parse(expression))
        except _FAILURES:  # it matters only if the case's data come to use it
            case.values.pop(name, None)


def _matrix(case: MatpowerCase, expression: str, line: int, path: str) -> tuple[Any, list[int]]:
    if not expression.endswith("]"):
        message = 'this matrix does not end with "];". Check that the file is complete.'
        raise InputError(Problem(message, path, line))
    rows: list[list[float]] = []
    lines = []
    for text in expression[1:-1].split("\n"):
        for words in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            if rows and len(words) != len(rows[0]):
                message = f"this row has {len(words)} values and the first has {len(rows[0])}."
                raise InputError(Problem(f"{message} Make them alike.", path, line))
            rows.append([_cell(case, word, line, path) for word in words])
            lines.append(line)
        line += 1 + text.count("\r")
    return np.array(rows, dtype=float), lines


def _cell(case: MatpowerCase, word: str, line: int, path: str) -> float:
    try:
        return float(word)
    except ValueError:
        try:
            return float(np.asarray(_evaluate(case, _parse(word))).item())
        except _FAILURES as error:
            message = f'"{word[:40]}" is not a number. Correct it.'
            raise InputError(Problem(message, path, line)) from error


def _parse(expression: str) -> ast.expr:
    """MATLAB arithmetic as a Python syntax tree, which is walked and never run."""
    if len(expression) > _MAX_EXPRESSION_CHARS:
        raise ValueError(expression)
    text = re.sub(r"\.([*/^])", r"\1", " ".join(expression.split())).replace("^", "**")
    text = re.sub(r"\[[\w\s,]*\]", lambda match: re.sub(r"(?<=\w) (?=\w)", ",", match[0]), text)
    text = re.sub(r"(\w+) ?: ?(\w+)", r"_span(\1,\2)", text).replace(":", "_span(1,end)")
    if re.search(r"""['"\\]""", text):
        raise ValueError(expression)
    return ast.parse(text, mode="eval").body


def _evaluate(case: MatpowerCase, node: ast.expr, end: int = 0) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id="end"):
            return np.float64(end)
        case ast.Name(id=name) | ast.Attribute(value=ast.Name(), attr=name):
            return np.copy(case.values[name])
        case ast.List(elts=items):
            return np.hstack([_evaluate(case, item, end) for item in items])
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_evaluate(case, operand, end))
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_evaluate(case, left, end), _evaluate(case, right, end))
        case ast.Call(func=ast.Name(id="_span"), args=[first, last]):
            start, stop = (float(_evaluate(case, bound, end)) for bound in (first, last))
            if not 1 <= start <= stop <= end:
                raise IndexError(stop)
            return np.arange(start, stop + 1)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluate(case, argument, end))
        case ast.Call():
            matrix, index = _part(case, node)
            return matrix[index]
    raise ValueError(ast.dump(node))


def _part(case: MatpowerCase, node: ast.expr) -> tuple[Any, Any]:
    """The matrix and the numpy index that "name(rows, columns)" stands for."""
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[_, _] as args):
            matrix = case.values[name]
            indices = [
                np.ravel(_evaluate(case, argument, size)).astype(int) - 1
                for argument, size in zip(args, np.shape(matrix), strict=True)
            ]
            if all((index >= 0).all() for index in indices):
                return matrix, np.ix_(*indices)
    raise ValueError(ast.dump(node))


def _assign_part(case: MatpowerCase, target: str, expression: str) -> None:
    matrix, index = _part(case, _parse(target))
    matrix[index] = _evaluate(case, _parse(expression))
