"""Walking and rewriting CVXPY's expression trees."""

import cvxpy as cp


def nodes(roots):
    """Each expression or constraint under the roots, once."""
    found, stack = {}, list(roots)
    while stack:
        if id(node := stack.pop()) not in found:
            found[id(node)] = node
            stack += node.args
    return list(found.values())


def substituted(roots, replacements):
    """Rebuild the roots with `replacements[id(node)]` for each such node.

    Unlike in `tree_copy`, a shared subexpression stays shared. Constraints keep their ids.
    """
    done = dict(replacements)

    def rebuild(node):
        if id(node) not in done:
            args = [rebuild(arg) for arg in node.args]
            is_same = all(new is old for new, old in zip(args, node.args, strict=True))
            done[id(node)] = node if is_same else node.copy(args)
            if isinstance(node, cp.Constraint):
                done[id(node)].id = node.id
        return done[id(node)]

    return [rebuild(root) for root in roots]
