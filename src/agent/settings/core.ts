import * as v from "valibot";
import {
  choice,
  duration,
  flag,
  host,
  integer,
  list,
  path,
  port,
  type Setting,
  secret,
  string,
  unset,
} from "./setting.js";

/** Text, which may also be written as a list, whose items then have spaces between them. */
function oneOrSeveral(doc: string): Setting<string> {
  const one = string("", doc);
  const several = v.pipe(
    v.array(one.schema),
    v.transform((items) => items.join(" ")),
  );
  return { ...one, schema: v.union([one.schema, several], "write text, or a list") };
}

export const coreSettings = {
  log_level: choice(
    ["info", "debug", "trace", "warn", "warning", "error", "critical", "off"],
    "The least severe level that is logged.",
  ),
  log_format_json: flag(undefined, "Log JSON lines. By default they are JSON unless standard error is a terminal."),
  state_dir: path("", "The state folder. By default `$XDG_STATE_HOME/muster`, else `~/.local/state/muster`."),
  hostname: string("", "This host's name. By default the system's."),
  tags: list([], "Tags added to every check."),
  cluster_name: string("", "Gives the `kube_cluster_name` and `cluster_name` tags."),
  confd_path: path(
    "",
    "The folder of check files (`--confd`). By default `conf.d` for `start`, `validate` and `check`, and none for a runner.",
  ),
  runners: integer(0, "How many runners `muster start` runs in its own process (`--runners`).", 0, 100),
  ignore_autoconf: list([], "Checks whose `auto_conf.yaml` is skipped."),
  "scrubber.additional_keys": list([], "Further option names whose values are masked wherever a config is shown."),
  try_commands_path: path("", "A file of commands, with typed parameters, that the status page may try."),
  pod_name: string("", "This replica's name in the election. By default the host's name."),
  kubernetes_kubelet_nodename: string(
    "",
    "The Kubernetes node that this runner is on. It then takes that node's pod-backed endpoints checks.",
  ),
  bind_host: host(
    "The address to listen on. By default every address when a runner token or etcd is given, else loopback.",
  ),
  metrics_port: port(0, "A plain HTTP port for `/metrics` and the health probes (`--port` of a runner). 0 opens none."),
  health_port: port(0, "A plain HTTP port for the health probes alone. 0 opens none."),
  clc_runner_id: string(
    "",
    "A runner's name (`--id`). By default the host's name, with a number if another runner of this state folder has it.",
  ),
  "cluster_agent.cmd_port": unset(
    port(
      0,
      "The cluster agent's HTTPS port (`--port`). By default the one it used last, else 5005. With 0, the one it used last or any free one.",
    ),
  ),
  "cluster_agent.url": oneOrSeveral(
    "Where runners and commands find the cluster agent (`--url`), or a list of several replicas' URLs. By default the address in the state folder, else the Service's variables.",
  ),
  "cluster_agent.kubernetes_service_name": string(
    "datadog-cluster-agent",
    "The Service whose `_SERVICE_HOST` and `_SERVICE_PORT` variables give the address.",
  ),
  "cluster_agent.advertise_host": host(
    "The address at which other replicas reach this one. By default the one it listens on, else the host's first.",
  ),
  "cluster_agent.auth_token": secret(
    "The runners' token, of at least 32 characters. By default one is made and kept in the state folder.",
  ),
  "cluster_agent.auth_token_file": path("", "A file that holds the runners' token, read again when it changes."),
  "cluster_agent.old_token_timeout": duration(
    3600,
    "The longest time for which a runner token is accepted after it was replaced. It ends sooner once no runner uses it. With 0 it ends at once.",
  ),
  "cluster_agent.admin_token": secret(
    "The token for commands and the status page. By default one is made and kept in the state folder.",
  ),
  "cluster_agent.read_only_token": secret(
    "A token that sees every check and changes nothing. By default one is made and kept in the state folder.",
  ),
  "cluster_agent.token": secret(
    "The token that commands send in place of the admin token: the read-only one, or your own Kubernetes token.",
  ),
  "cluster_agent.tls_cert_file": path(
    "",
    "The server's certificate, reloaded when it changes. By default a self-signed one is made and kept.",
  ),
  "cluster_agent.tls_key_file": path("", "The key of that certificate."),
  "cluster_agent.ca_file": path(
    "",
    "The certificate, or its authority, that runners and commands trust. By default the one in the state folder, else the system's authorities.",
  ),
  "cluster_agent.allow_legacy_tls": flag(false, "Accept TLS 1.2 as well as 1.3."),
  "cluster_agent.credentials_secret": string(
    "muster-credentials",
    "The Kubernetes Secret through which replicas share their tokens and certificate. The first replica fills in the keys that it lacks: `token`, `admin-token`, `read-only-token`, `tls.crt`, `tls.key`.",
  ),
  "cluster_agent.upstream_url": string(
    "",
    "The Datadog Cluster Agent [to stand in front of](cluster-checks.md#in-front-of-the-datadog-cluster-agent), such as `https://datadog-cluster-agent.datadog.svc:5005`. It needs the same runners' token.",
  ),
  "cluster_agent.upstream_ca_file": path(
    "",
    "The authority that must have signed the upstream's certificate. Without one, any certificate is accepted, since Datadog's default one cannot be verified.",
  ),
  "cluster_agent.upstream_server_name": host(
    "The name or address that the upstream's certificate must have. By default the host of its URL.",
  ),
  "cluster_trust_chain.ca_cert_file_path": path(
    "",
    "The authority that stock Agents [trust](cluster-checks.md#certificates). With its key, the cluster agent signs its own certificate at each start.",
  ),
  "cluster_trust_chain.ca_key_file_path": path("", "The key of that authority."),
  "cluster_trust_chain.enable_tls_verification": flag(
    false,
    "Verify the certificates of stock runners and of the upstream with that authority.",
  ),
};
