"""A submission less the statements that its classes do not need, such as experiments, plots and prompts."""

import ast
import builtins
import dis
from collections.abc import Iterator
from types import CodeType

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)


def pruned(module: ast.Module, wanted: str) -> ast.Module:
    needed = {wanted, "sys", "*", *(each.name for each in module.body if isinstance(each, ast.ClassDef))}
    changed, kept = {each: set(_changed(each)) for each in module.body}, set[ast.stmt]()
    # Built-in names do not count, or one print in a class would keep every print outside it.
    bound = set().union(*changed.values()) - (set(dir(builtins)) - set(_stored(module)))
    while more := [each for each in module.body if each not in kept and (changed[each] & needed or _is_future(each))]:
        kept.update(more)
        for each in (each for each in more if not isinstance(each, _IMPORTS)):
            needed.update(_globals_read(compile(ast.Module([each], []), "", "exec", dont_inherit=True)))
        needed &= bound
    return ast.Module([each for each in module.body if each in kept], [])


def _stored(module: ast.Module) -> Iterator[str]:
    for statement in module.body:
        if isinstance(statement, (*_DEFINITIONS, *_IMPORTS, ast.Assign)):
            yield from _changed(statement)


def _is_future(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.ImportFrom) and statement.module == "__future__"


def _changed(node: ast.AST) -> Iterator[str]:
    """The global names that a statement binds, or whose objects it may alter."""
    if isinstance(node, _DEFINITIONS):
        yield node.name
        yield from (name for inner in ast.walk(node) if isinstance(inner, ast.Global) for name in inner.names)
    elif isinstance(node, _IMPORTS):
        yield from (alias.asname or alias.name.partition(".")[0] for alias in node.names)
    elif isinstance(getattr(node, "ctx", None), ast.Store):
        yield from _root(node)
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        yield from _root(node.value.func)  # TABLE.append(...), or set_up()
    elif not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _changed(child)


def _root(node: ast.AST) -> list[str]:
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return (
        [node.id]
        if isinstance(node, ast.Name)
        else [name for part in ast.iter_child_nodes(node) for name in _root(part)]
    )


def _globals_read(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _globals_read(inner)
