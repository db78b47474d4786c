"""Holds an instance against its integration's config models, for `muster validate`. It does not run the check."""

from __future__ import annotations

import json
import logging
import re
from typing import Any

from .instance import Instance
from .loading import create_check, load_class


class Typos(logging.Handler):
    """datadog-checks-base only logs an option that resembles a known one."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(logging.WARNING)
        self.instance = instance

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "_check_id", "") == self.instance.spec["checkId"] and "typo" in record.getMessage():
            self.instance.warn(record.getMessage())


def validate(instance: Instance) -> None:
    """Reports an error only for what is wrong on every runner. A constructor may also fail for want of a local file."""
    from datadog_checks.base import ConfigurationError

    check_class = load_class(instance)
    typos = Typos(instance)
    logging.getLogger().addHandler(typos)
    try:
        create_check(instance)
        instance.check.load_configuration_models()
        error = None
    except ConfigurationError as fault:
        error = without_secrets(str(fault), instance)
    except Exception as fault:
        error = model_faults(check_class, instance)
        if error is None:
            instance.warn(f"The check cannot be created here: {type(fault).__name__}: {fault}")
    finally:
        logging.getLogger().removeHandler(typos)
    instance.report(error)


def model_faults(check_class: type, instance: Instance) -> str | None:
    """A constructor reads options before the models do, so `port: abc` breaks it. A plain check can ask them still."""
    from datadog_checks.base import AgentCheck, ConfigurationError

    spec = instance.spec
    package = ".".join(check_class.__module__.split(".")[:2])
    try:
        plain: Any = AgentCheck(spec["name"], spec["initConfig"], [spec["instance"]])
        plain.load_configuration_models(f"{package}.config_models")
    except ConfigurationError as fault:
        return without_secrets(str(fault), instance)
    except Exception:
        return None  # The caller reports the constructor's failure.
    return None


def without_secrets(message: str, instance: Instance) -> str | None:
    """Puts a model's errors on one line, and leaves out those of options whose value is still an ENC[...] handle."""
    faults = re.findall(r"^(.*)\n  (.+)$", message, re.MULTILINE)
    if not message.startswith("Detected ") or not faults:
        return message
    options = {**instance.spec["initConfig"], **instance.spec["instance"]}
    real = [(place, why) for place, why in faults if "ENC[" not in json.dumps(options.get(place.split(" -> ")[0]))]
    return " ".join(f"{place}: {why.rstrip('.')}.".lstrip(": ") for place, why in real) or None
