import { duration, flag, integer, list, path, period } from "./setting.js";

export const secretSettings = {
  secret_backend_command: path("", "The program that resolves `ENC[...]` handles, by Datadog's protocol."),
  secret_backend_arguments: list([], "That program's arguments."),
  secret_backend_timeout: duration(30, "How long one call of it may take.", 0.1),
  secret_backend_output_max_size: integer(1_048_576, "The most bytes that it may print, on each of its outputs.", 1),
  secret_backend_command_allow_group_exec_perm: flag(false, "Accept a program that its group may read and execute."),
  secret_backend_remove_trailing_line_break: flag(false, "Remove the line breaks at the end of each value."),
  secret_backend_skip_checks: flag(
    false,
    "The cluster agent resolves no handle for runners or stock Agents, so each needs a backend of its own.",
  ),
  secret_refresh_interval: period(
    60,
    "How often secrets in use are read again. Files are read at least every 5 s. 0 turns rotation off.",
  ),
};
