import type { CheckSchema, OptionSpec } from "../integration/options.js";

const duration = ["number", "string"] as const;

/** The instance options that any check takes. `alertFaults` judges their values. */
export const alertOptions: Readonly<Record<string, OptionSpec>> = {
  max_check_attempts: {
    type: "integer",
    description: "How many failures in a row make a problem hard. By default 3, and 1 for a passive check.",
  },
  retry_interval: {
    type: duration,
    description: "Seconds between attempts while a problem is soft. By default the check's interval.",
  },
  flap_detection_enabled: { type: "boolean", description: "Hold notifications while the state keeps changing." },
  low_flap_threshold: { type: "number", description: "The percent change at which flapping stops. By default 20." },
  high_flap_threshold: { type: "number", description: "The percent change at which flapping starts. By default 30." },
  check_period: {
    type: ["string", "list"],
    description: "When the check runs. By default always.",
    example: "Mon-Fri 09:00-17:00 Europe/Berlin",
  },
  notification_period: { type: ["string", "list"], description: "When reactions may fire. By default always." },
  notification_interval: {
    type: duration,
    description: "Seconds between reminders of a problem that nobody has acknowledged. 0 sends none.",
  },
  depends_on: {
    type: ["string", "list", "map"],
    description: "The names of checks whose failure makes this one UNKNOWN and silent.",
  },
  metric_thresholds: {
    type: ["list", "map"],
    description: "Nagios ranges on the metrics that the check submits.",
    example: [{ metric: "network.http.response_time", warning: "200ms", critical: "1s" }],
  },
  reactions: { type: ["string", "list"], description: "The names of the reactions that apply. By default all." },
  notify_on: {
    type: ["string", "list"],
    description: "The only causes of its notices, written as a reaction's `call_on`. By default all but `UNREACHABLE`.",
  },
  volatile: { type: "boolean", description: "Send a notice for every hard failure, not only when the state changes." },
  host_check: { type: "boolean", description: "On a check of a host: its result says whether the host is up." },
  event_handler: {
    type: ["string", "list"],
    description: "The name of a program in the setting `event_handlers`, to run when the state moves.",
  },
  min_ready: {
    type: "integer",

    description: "On an endpoints check: with fewer ready endpoints, the Service is CRITICAL. By default 1.",
  },
};

/** A check that runs nowhere: its results arrive by webhook. */
export const passiveSchema: CheckSchema = {
  description: "Takes its results from a webhook, and notices when they stop.",
  instance: {
    name: { type: "string", description: "The name in the webhook's path.", required: true, example: "backup" },
    freshness_threshold: {
      type: duration,
      description: "How long it may go without a result. By default for ever.",
      example: "25h",
    },
    freshness_action: { type: "string", description: "`submit` a state (the default), or `renotify` of the last." },
    freshness_state: { type: ["string", "integer"], description: "The state to submit. By default CRITICAL." },
    freshness_output: { type: "string", description: "The text to submit with it." },
  },
};
