"""The module behind `datadog_checks.base.utils.subprocess_output`."""

from __future__ import annotations

import subprocess


class SubprocessOutputEmptyError(Exception):
    pass


def get_subprocess_output(
    command: list[str], raise_on_empty: bool = False, env: dict[str, str] | None = None
) -> tuple[bytes, bytes, int]:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=env, check=False)
    if raise_on_empty and not done.stdout:
        raise SubprocessOutputEmptyError(
            f"{command[0]} printed nothing. {done.stderr.decode(errors='replace')}".strip()
        )
    return done.stdout, done.stderr, done.returncode
