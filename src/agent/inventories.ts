/** The rows of the table of sources for discovery without Kubernetes. */
import { consulListener } from "../listeners/inventory/consul.js";
import { fileSdListener } from "../listeners/inventory/file-sd.js";
import { httpSdListener } from "../listeners/inventory/http-sd.js";
import type { ServerOptions } from "../listeners/inventory/server.js";
import { receiverUrl } from "../outputs/receiver.js";
import { type ConnectionSettings, connectionReader, revealing } from "./connection-settings.js";
import type { Source, SourceContext } from "./sources.js";

export const inventorySources: readonly Source[] = [
  {
    name: "consul",
    watches: () => "Consul's catalog",
    roles: ["cluster"],
    rbac: [],
    open(context) {
      const { settings } = context;
      if (settings["consul.url"] === "") return [];
      const server = serverOf(context, "consul", "http://127.0.0.1:8500", {
        url: settings["consul.url"],
        headers: settings["consul.token"] === "" ? {} : { "x-consul-token": settings["consul.token"] },
        ca_file: settings["consul.ca_file"],
        cert_file: settings["consul.cert_file"],
        key_file: settings["consul.key_file"],
      });
      return [
        consulListener({ ...server, datacenter: settings["consul.datacenter"], services: settings["consul.services"] }),
      ];
    },
    gives: ({ service }) => service.kind === "consul",
  },
  {
    name: "file_sd",
    watches: (settings) => settings["file_sd.paths"].join(", "),
    roles: ["cluster", "validate"],
    rbac: [],
    open: ({ settings: { "file_sd.paths": patterns } }) => (patterns.length === 0 ? [] : [fileSdListener(patterns)]),
    gives: ({ service }) => service.kind === "fileTarget",
  },
  {
    name: "http_sd",
    watches: (settings) => Object.keys(settings.http_sd).join(", "),
    roles: ["cluster"],
    rbac: [],
    open: (context) =>
      Object.entries(context.settings.http_sd).map(([name, given]) => {
        const server = serverOf(context, `http_sd.${name}`, "https://inventory.example.com/targets", given);
        return httpSdListener({ ...server, name, refreshMs: given.refresh_interval });
      }),
    gives: ({ service }) => service.kind === "httpTarget",
  },
];

function serverOf(
  { env, secrets }: SourceContext,
  setting: string,
  exampleUrl: string,
  given: ConnectionSettings & { readonly url: string },
): ServerOptions {
  if (secrets === undefined) throw new Error(`The source ${setting} was opened without access to secrets`);
  const key = `${setting}.url`;
  const url = revealing(secrets, key, given.url, (text) => receiverUrl(text.trim(), key, exampleUrl));
  const connection = connectionReader(secrets, setting, given);
  return {
    setting,
    async endpoint() {
      const { headers, ...connect } = await connection();
      return { url: await url(), headers, connect: { ...connect, env } };
    },
  };
}
