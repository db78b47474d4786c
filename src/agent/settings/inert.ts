import { duration, flag, port, string } from "./setting.js";

/** A datadog.yaml may hold these. They are checked, so that the file stays good for Datadog, and then unused. */
export const inertSettings = {
  "cluster_agent.enabled": flag(true, "A runner always looks for a cluster agent."),
  "cluster_agent.client_reconnect_period_seconds": duration(1200, "Runners reconnect when the leader changes."),
  ad_config_poll_interval: duration(10, "Sources are watched, and not polled."),
  clc_runner_enabled: flag(true, "`muster runner` is always a cluster check runner."),
  clc_runner_host: string("", "The leader never dials a Muster runner."),
  clc_runner_port: port(5005, "The same."),
  clc_runner_remote_tagger_enabled: flag(false, "Tags arrive with each check."),
};
