"""Libraries compile things once for a process's one app and engine. Here each test has its own of both."""

from functools import cache, partial

import sqlalchemy as sa
from sqlalchemy.util import LRUCache
from werkzeug.routing import Rule


class _StatementsOfAllEngines(LRUCache):
    """SQLAlchemy's key begins with an engine's own dialect object, which here counts by its class."""

    def get(self, key, default=None):
        return super().get((type(key[0]), *key[1:]), default)

    def __setitem__(self, key, compiled):
        super().__setitem__((type(key[0]), *key[1:]), compiled)


def share_compiled_statements(patch):
    shared = {"compiled_cache": _StatementsOfAllEngines(3000)}
    patch.setattr(sa, "create_engine", partial(sa.create_engine, execution_options=shared))


def compile_url_builders_when_used(patch):
    """Werkzeug compiles two for each route, which is most of what a new app costs."""
    compile_builder = Rule._compile_builder

    def postponed(rule, append_unknown=True):
        builder = cache(partial(compile_builder, rule, append_unknown))
        return lambda *arguments, **values: builder()(*arguments, **values)

    patch.setattr(Rule, "_compile_builder", postponed)
