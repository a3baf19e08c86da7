"""Libraries compile things once for a process's one app and engine. Here each test has its own of both."""

from functools import cache, partial

import sqlalchemy as sa
from alembic.script import ScriptDirectory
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


def share_migration_scripts(patch):
    """Alembic would load every revision again, only to learn which is the last."""
    load, loaded = ScriptDirectory.from_config, {}

    def shared(config):
        place = config.get_main_option("script_location")
        if place not in loaded:
            loaded[place] = load(config)
        return loaded[place]

    patch.setattr(ScriptDirectory, "from_config", shared)


def share_compiled_routes(patch):
    """Werkzeug parses each route and compiles two URL builders for it, which is most of a new app's cost."""
    compile_rule, compile_builder, compiled = Rule.compile, Rule._compile_builder, {}

    def shared(rule):
        key = (rule.rule, rule.merge_slashes, rule.subdomain, repr(rule.defaults))
        if (first := compiled.get(key)) is None:
            compile_rule(rule)
            compiled[key] = rule
            return
        for name in ("arguments", "_parts", "_trace", "_converters"):
            setattr(rule, name, getattr(first, name))
        for name in ("_build", "_build_unknown"):
            setattr(rule, name, getattr(first, name).__func__.__get__(rule))

    def postponed(rule, append_unknown=True):
        builder = cache(partial(compile_builder, rule, append_unknown))
        return lambda *arguments, **values: builder()(*arguments, **values)

    patch.setattr(Rule, "compile", shared)
    patch.setattr(Rule, "_compile_builder", postponed)
