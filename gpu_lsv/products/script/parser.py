"""From the text of an event to its checked tree.

Python's `ast` reads the text, which is never compiled or run. Only the forms that are named here
pass, so a script can reach no attribute, module or function of Python.
"""

from __future__ import annotations

import ast
import math
import re
import textwrap
import warnings
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from itertools import count, pairwise
from typing import NoReturn

from gpu_lsv.errors import InputError, suggestion
from gpu_lsv.products.script import tree
from gpu_lsv.products.script.tree import Apply, Expression, Statement

MOST_CHARACTERS = 20_000
"""Of one event: about ten pages."""
MOST_DEPTH = 100
"""Of nested branches and operations. It keeps every walk of the tree within Python's stack."""

_TRUTHS = {"true": 1.0, "false": 0.0}
_FUNCTIONS = ("min", "max", "abs", "log", "exp", "sqrt")
_SIDES = {"issuer_call": tree.ISSUER, "holder_exercise": tree.HOLDER}
_ACTIONS = ("pay", "stop", *_SIDES)
_BY_ASSET: dict[str, type[tree.Spot | tree.Initial]] = {
    "spots": tree.Spot,
    "initials": tree.Initial,
}
_OBSERVED = ("spot", "initial", "time", "i")
RESERVED = (*_OBSERVED, *_BY_ASSET, *_FUNCTIONS, *_ACTIONS, *_TRUTHS)

_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "%",
    ast.FloorDiv: "//",
    ast.And: "and",
    ast.Or: "or",
    ast.Not: "not",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_INSTEAD: dict[type, str] = {
    ast.BitXor: "write a power as x ** 2",
    ast.BitAnd: "write `and`",
    ast.BitOr: "write `or`",
    ast.Invert: "write `not`",
    ast.For: "an event runs on each of its dates, so give those in `dates`",
    ast.While: "an event runs on each of its dates, so give those in `dates`",
    ast.Return: "write pay(x), and stop() to end the trade",
    ast.Attribute: f"write one of {', '.join(_FUNCTIONS)} with no module before it",
    ast.List: "put the list in `terms`, and read it as levels[i]",
    ast.Tuple: "give one value, and write numbers as 1250.5",
}
_SUBSET = "write assignments, arithmetic, comparisons, if, and calls such as pay(x)"
_MISREAD = (
    (r"\d\s*%\s*[-+]", "% is a remainder here; write 5% as 0.05."),
    (
        r"(?<![\w.])(\d{1,3},\d{3}|0,\d+)(?![\w.])",
        "a comma parts two values; write numbers as 1250.5, or put a space after the comma.",
    ),
)
"""Python would take these, and for something else than was meant."""
_MISPRINTS = (
    (r"[≤≥≠]|=[<>]|<>", "write <=, >= or !="),
    (r"[−–×÷]", "write -, * and /"),
    (r"[“”‘’]", 'use straight quotes, as in spots["A"]'),
    (r"\d\s*%\s*($|[-+*/),:<>=])", "write 5% as 0.05"),
    (r"&&|\|\||!(?!=)|\b(AND|OR|NOT)\b", "write `and`, `or` and `not`"),
    (r"^\s*else\s+if\b", "write `elif`"),
    (r"^\s*(el)?if\b[^:]*[^=!<>:]=[^=]", "compare with =="),
    (r"^\s*(if|elif|else)\b[^:]*$", "end the line with a colon"),
)


def parse(text: str, terms: Mapping[str, object], state: Collection[str]) -> tuple[Statement, ...]:
    """The statements of `text`. A name that is neither a term nor state lasts for one date."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"it has {len(text):,} characters, and the most is {MOST_CHARACTERS:,}; split it "
            "into several events."
        )
    parser = _Parser(lines_of(text), terms, state)
    statements = parser.block(parser.read(), set(), 0)
    parser.refuse_misspelt_state(statements)
    return statements


def lines_of(text: str) -> list[str]:
    """The lines of an event, less the indent that all share."""
    return textwrap.dedent(re.sub(r"\r\n?", "\n", text)).split("\n")


def at_line(lines: Sequence[str], line: int, problem: str) -> InputError:
    """An error that quotes its line."""
    quoted = lines[min(line, len(lines)) - 1].strip()
    return InputError(f"line {line}, {quoted[:80]!r}: {problem}")


class _Parser:
    def __init__(self, lines: list[str], terms: Mapping[str, object], state: Collection[str]):
        self._lines, self._terms, self._state = lines, terms, state
        self._exercises = count()

    def _refuse(self, node: ast.stmt | ast.expr, problem: str) -> NoReturn:
        raise at_line(self._lines, node.lineno, problem)

    def _refuse_form(self, node: ast.stmt | ast.expr, form: ast.AST | None = None) -> NoReturn:
        advice = _INSTEAD.get(type(form or node), _SUBSET)
        self._refuse(node, f"this is no part of a script; {advice}.")

    def read(self) -> list[ast.stmt]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of Python's own style, such as `1if`
                body = ast.parse("\n".join(self._lines)).body
        except SyntaxError as error:
            line = min(max(error.lineno or 1, 1), len(self._lines))
            code = self._lines[line - 1].partition("#")[0]
            hints = [hint for pattern, hint in _MISPRINTS if re.search(pattern, code)]
            if isinstance(error, IndentationError):
                hints = ["indent the lines of a branch alike, by four spaces"]
            advice = hints[0] if hints else _SUBSET
            raise at_line(self._lines, line, f"{error.msg.rstrip('.')}; {advice}.") from None
        except (RecursionError, MemoryError):
            raise InputError(f"it is nested more than {MOST_DEPTH} deep; split it up.") from None
        except ValueError:
            raise InputError("it holds a character that is not text; type it again.") from None
        for line, text in enumerate(self._lines, 1):
            for pattern, problem in _MISREAD:
                if re.search(pattern, text.partition("#")[0]):
                    raise at_line(self._lines, line, problem)
        if not body:
            raise InputError('it does nothing; give a statement, such as do = "pay(1)".')
        return body

    def refuse_misspelt_state(self, statements: Sequence[Statement]) -> None:
        """A slip in the name of the state would otherwise make a variable that nothing reads."""
        read = tree.names_read(statements)
        for node in tree.walk(statements):
            if isinstance(node, tree.Assign) and node.name not in {*read, *self._state}:
                for near in get_close_matches(node.name, self._state, n=1, cutoff=0.75):
                    problem = f"{node.name} is never read; did you mean {near!r}?"
                    raise at_line(self._lines, node.line, problem)

    def block(self, body: list[ast.stmt], assigned: set[str], depth: int) -> tuple[Statement, ...]:
        """`assigned` gains the names that have a value after the block, on every branch."""
        kept = (node for node in body if not isinstance(node, ast.Pass))
        block = tuple(self._statement(node, assigned, depth + 1) for node in kept)
        for first, second in pairwise(block):
            if isinstance(first, tree.Stop):
                problem = "this is never run, since the trade has ended; put it before stop()."
                raise at_line(self._lines, second.line, problem)
        return block

    def _statement(self, node: ast.stmt, assigned: set[str], depth: int) -> Statement:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                return self._assign(node, name, self._value(value, assigned, depth), assigned)
            case ast.AugAssign(target=ast.Name(id=name) as target, op=operator, value=value):
                changed = self._apply(node, operator, [target, value], assigned, depth)
                return self._assign(node, name, changed, assigned)
            case ast.Assign() | ast.AugAssign():
                self._refuse(node, "assign to one plain name on each line.")
            case ast.If(test=test, body=body, orelse=orelse):
                condition = self._value(test, assigned, depth)
                sides = set(assigned), set(assigned)
                then = self.block(body, sides[0], depth)
                otherwise = self.block(orelse, sides[1], depth)
                assigned |= sides[0] & sides[1]
                return tree.Branch(node.lineno, condition, then, otherwise)
            case ast.Expr(value=ast.Call(func=ast.Name(id=name)) as call) if name not in _FUNCTIONS:
                return self._action(call, name, assigned, depth)
            case ast.Expr(value=ast.Name(id="stop")):
                self._refuse(node, "write stop(), with its brackets.")
            case ast.Expr(value=value):
                self._value(value, assigned, depth)
                self._refuse(node, "this value is not used; assign it with =, or pay it: pay(x).")
        self._refuse_form(node)

    def _assign(
        self, node: ast.stmt, name: str, value: Expression, assigned: set[str]
    ) -> Statement:
        if name in RESERVED:
            self._refuse(node, f"{name} is a word of the language; assign to another name.")
        if name in self._terms:
            self._refuse(
                node, f"{name} is a term, which is fixed; move it to `state` to change it."
            )
        assigned.add(name)
        return tree.Assign(node.lineno, name, value)

    def _action(self, call: ast.Call, name: str, assigned: set[str], depth: int) -> Statement:
        if name not in _ACTIONS:
            self._refuse(call, f"there is no action {name}; {suggestion(name, _ACTIONS)}")
        if call.keywords or len(call.args) != (name != "stop"):
            form = "stop(), after any pay(x)" if name == "stop" else f"{name}(x), with one amount"
            self._refuse(call, f"write {form}.")
        if name == "stop":
            return tree.Stop(call.lineno)
        amount = self._value(call.args[0], assigned, depth)
        if name == "pay":
            return tree.Pay(call.lineno, amount)
        return tree.Exercise(call.lineno, _SIDES[name], amount, next(self._exercises))

    def _value(self, node: ast.expr, assigned: set[str], depth: int) -> Expression:
        depth += 1
        if depth > MOST_DEPTH:
            self._refuse(node, f"it is nested more than {MOST_DEPTH} deep; split it up.")
        match node:
            case ast.Constant(value=int() | float() as number):
                if abs(number) > 1e300 or not math.isfinite(number):
                    self._refuse(node, "this number is too large; give one below 1e300.")
                return tree.Number(float(number))
            case ast.Constant():
                self._refuse(node, "a value is a number, true or false; give one of those.")
            case ast.Name(id=name):
                return self._name(node, name, assigned)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._value(operand, assigned, depth)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return Apply("-", (tree.Number(0.0), self._value(operand, assigned, depth)))
            case ast.UnaryOp(op=operator, operand=operand):
                return self._apply(node, operator, [operand], assigned, depth)
            case ast.BinOp(left=left, op=binary, right=right):
                return self._apply(node, binary, [left, right], assigned, depth)
            case ast.BoolOp(op=logical, values=values):
                return self._apply(node, logical, values, assigned, depth)
            case ast.Compare(left=left, ops=comparisons, comparators=others):
                values_ = [self._value(one, assigned, depth) for one in (left, *others)]
                links = zip(comparisons, pairwise(values_), strict=True)
                chain = tuple(Apply(self._operator(node, op), pair) for op, pair in links)
                return chain[0] if len(chain) == 1 else Apply("and", chain)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return Apply(
                    "if", tuple(self._value(x, assigned, depth) for x in (test, body, orelse))
                )
            case ast.Subscript(value=ast.Name(id=name), slice=index):
                return self._entry(node, name, index, assigned, depth)
            case ast.Call(func=ast.Name(id=name)):
                return self._function(node, name, assigned, depth)
            case ast.Call(func=function):
                self._refuse_form(node, function)
        self._refuse_form(node)

    def _operator(self, node: ast.stmt | ast.expr, operator: ast.AST) -> str:
        if type(operator) not in _OPERATORS:
            self._refuse_form(node, operator)
        return _OPERATORS[type(operator)]

    def _apply(
        self,
        node: ast.stmt | ast.expr,
        operator: ast.AST,
        operands: Sequence[ast.expr],
        assigned: set[str],
        depth: int,
    ) -> Expression:
        symbol = self._operator(node, operator)
        return Apply(symbol, tuple(self._value(one, assigned, depth) for one in operands))

    def _name(self, node: ast.expr, name: str, assigned: set[str]) -> Expression:
        if name in ("spot", "initial"):
            return _BY_ASSET[f"{name}s"](None)
        if name in _TRUTHS:
            return tree.Number(_TRUTHS[name])
        if name in _BY_ASSET:
            self._refuse(node, f'{name} needs an asset; write {name}["A"].')
        if isinstance(self._terms.get(name), tuple):
            self._refuse(node, f"{name} is a list; write {name}[i] for the entry of this date.")
        known = [*_OBSERVED, *self._terms, *self._state, *sorted(assigned)]
        if name == "notional" and name not in known:
            self._refuse(node, "every payment is multiplied by the notional; leave it out here.")
        if name not in known:
            near = get_close_matches(name.lower(), [*known, *_TRUTHS], n=1)
            near = get_close_matches(name, known, n=1) or near
            self._refuse(
                node,
                f"{name} has no value here; {f'did you mean {near[0]!r}? Or ' if near else ''}"
                "give it in `terms`, or in `state` if it changes, or assign it on every branch "
                "before this line.",
            )
        return tree.Name(name)

    def _entry(
        self, node: ast.expr, name: str, index: ast.expr, assigned: set[str], depth: int
    ) -> Expression:
        if name in _BY_ASSET:
            if not (isinstance(index, ast.Constant) and isinstance(index.value, str)):
                self._refuse(node, f'give the asset by its name in quotes, as in {name}["A"].')
            return _BY_ASSET[name](index.value)
        if not isinstance(self._terms.get(name), tuple):
            lists = [term for term, value in self._terms.items() if isinstance(value, tuple)]
            self._refuse(node, f"{name} is no list; {suggestion(name, [*lists, *_BY_ASSET])}")
        return tree.Entry(name, self._value(index, assigned, depth))

    def _function(self, call: ast.Call, name: str, assigned: set[str], depth: int) -> Expression:
        if name in _ACTIONS:
            self._refuse(call, f"{name} has no value; put it on a line of its own.")
        if name not in _FUNCTIONS:
            spelt = "log" if name == "ln" else name
            self._refuse(call, f"there is no function {name}; {suggestion(spelt, _FUNCTIONS)}")
        takes_many = name in ("min", "max")
        if call.keywords or not call.args or takes_many != (len(call.args) > 1):
            self._refuse(call, f"write {name}({'x, y, ...' if takes_many else 'x'}).")
        return Apply(name, tuple(self._value(one, assigned, depth) for one in call.args))
