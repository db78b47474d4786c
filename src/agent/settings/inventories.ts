import { dirname } from "node:path";
import * as v from "valibot";
import { isMapping, type Value } from "../../integration/value.js";
import { durationMs } from "../../runtime/duration.js";
import { type InFile, list, path, paths, secret, string, structure } from "./setting.js";

const fileKeys = ["ca_file", "cert_file", "key_file"];
const optionalText = v.optional(v.string("write text"), "");
const intervalFix = "write seconds or a duration such as 5m, at least 1 s";
const httpSdServer = v.strictObject(
  {
    url: v.string("write the URL of the list"),
    headers: v.optional(v.record(v.string(), v.string("write text"), "write a map from header to value"), {}),
    refresh_interval: v.pipe(
      v.optional(v.union([v.string(), v.number()], intervalFix), 60),
      v.transform((written) => durationMs(written)),
      v.check((ms) => ms >= 1000, intervalFix),
    ),
    ca_file: optionalText,
    cert_file: optionalText,
    key_file: optionalText,
  },
  "write url, and no other keys than headers, refresh_interval, ca_file, cert_file and key_file",
);
const httpSdServers = v.pipe(
  v.custom<unknown>(isMapping, "write a map from a name to its url, as in {netbox: {url: ...}}"),
  v.record(v.pipe(v.string(), v.regex(/^[\w-]+$/, "write a name of letters, digits, - and _")), httpSdServer),
);

function serversInFile({ text, absolute }: InFile): Value {
  if (!isMapping(text)) return text;
  const located = ([key, value]: [string, Value]): [string, Value] => [
    key,
    fileKeys.includes(key) && typeof value === "string" ? absolute(value) : value,
  ];
  const servers = Object.entries(text).map(([name, server]) => [
    name,
    isMapping(server) ? Object.fromEntries(Object.entries(server).map(located)) : server,
  ]);
  return Object.fromEntries(servers);
}

const isPattern = v.check(
  (pattern: string) => !dirname(pattern).includes("*") && pattern.split("*").length <= 2,
  "write at most one *, in the file's name",
);

export const inventorySettings = {
  "consul.url": string("", "[Consul's](inventories.md#consul) HTTP API, such as `http://127.0.0.1:8500`."),
  "consul.token": secret("A token that may read services and nodes. It may be a secret's handle."),
  "consul.datacenter": string("", "The datacenter to read. By default that of the Consul agent."),
  "consul.services": list([], "The only services to read. By default all."),
  "consul.ca_file": path("", "The authority of Consul's certificate."),
  "consul.cert_file": path("", "A client certificate for Consul."),
  "consul.key_file": path("", "Its key."),
  "file_sd.paths": {
    ...paths([], "[Files of targets](inventories.md#lists-of-targets), or folders of them. A name may have one `*`."),
    schema: v.array(v.pipe(v.string("write a path"), isPattern), "write a list"),
  },
  http_sd: {
    ...structure(
      httpSdServers,
      {},
      "By name, [URLs that list targets](inventories.md#lists-of-targets), as in `{netbox: {url: ...}}`.",
    ),
    fromFile: serversInFile,
  },
};
