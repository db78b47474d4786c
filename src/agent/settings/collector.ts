import * as v from "valibot";
import { duration, flag, integer, list, path, type Setting } from "./setting.js";

function listOf(
  fallback: readonly string[],
  doc: string,
  fits: (item: string) => boolean,
  fix: string,
): Setting<readonly string[]> {
  const setting = list(fallback, doc);
  const schema = v.pipe(
    setting.schema,
    v.check((items) => items.every(fits), fix),
  );
  return { ...setting, schema };
}

export const collectorSettings = {
  additional_checksd: path("", "The folder of custom checks (`--checksd`). By default `checks.d` beside `conf.d`."),
  check_runners: integer(
    16,
    "The most runs that a runner starts before it turns to its sockets again; 0 means the default. A run that waits for its target holds none of these.",
  ),
  check_max_concurrent_runs: integer(
    4096,
    "The most runs under way on one runner. Checks whose last run took over a second may use three quarters of them.",
    1,
  ),
  check_run_timeout: duration(
    30,
    "When a run is stopped, unless the instance sets `run_timeout` or a built-in check's own timeout needs longer.",
    0.1,
  ),
  check_memory_limit_mb: integer(
    256,
    "The resident memory, in MB, at which a custom check's process is stopped. Node itself takes about 70.",
    100,
  ),
  histogram_aggregates: listOf(
    ["max", "median", "avg", "count"],
    "The series that a histogram yields, of `max`, `min`, `median`, `avg`, `sum` and `count`.",
    (name) => /^(max|min|median|avg|sum|count)$/i.test(name),
    "write a list of max, min, median, avg, sum and count",
  ),
  histogram_percentiles: listOf(
    ["0.95"],
    "The percentiles that a histogram yields, from 0 to 1.",
    (text) => Number(text) >= 0 && Number(text) <= 1,
    "write a list of numbers from 0 to 1, such as 0.95",
  ),
  integration_check_status_enabled: flag(
    false,
    "Add the service check `datadog.agent.check_status` to each run: CRITICAL if it failed, WARNING if it warned.",
  ),
};
