import * as v from "valibot";
import { integer, list, path, secret, string } from "./setting.js";

const prefixFix = "write a path such as /muster/, of letters, digits, dots and dashes";
const endpointFix = "write URLs such as https://10.0.0.1:2379, with no user and no path";

/** etcd's own tools part their endpoints with commas, so these do too. The port is always written out. */
const endpoints = v.pipe(
  v.array(v.string(endpointFix), "write a list"),
  v.transform((items) => items.flatMap((item) => item.match(/[^\s,]+/g) ?? [])),
  v.everyItem((url) => /^https?:\/\/[^/@?#]+\/?$/.test(url) && URL.canParse(url), endpointFix),
  v.check((urls) => new Set(urls.map((url) => url.split(":")[0])).size <= 1, "write all with https, or all with http"),
  v.mapItems((url) => url.replace(/\/$/, "").replace(/(?<!:\d+)$/, ":2379")),
);

export const etcdSettings = {
  "etcd.endpoints": {
    ...list(
      [],
      "The URLs of etcd's members. With any, replicas [elect their leader and keep their records there](etcd.md), in Kubernetes too.",
    ),
    schema: endpoints,
  },
  "etcd.prefix": {
    ...string("/muster/", "What Muster's keys start with. Each Muster on one etcd needs its own."),
    // A prefix of only a slash would take in the keys of etcd's other users.
    schema: v.pipe(v.string(prefixFix), v.regex(/^\/?\w[\w./-]*$/, prefixFix)),
  },
  "etcd.compact_above_mb": integer(
    500,
    "When etcd holds more megabytes than this, Muster [compacts it](etcd.md#compaction), for all of its users. With 0 it never does.",
  ),
  "etcd.ca_file": path("", "The authority of etcd's certificates. By default the system's authorities."),
  "etcd.cert_file": path("", "A client certificate for etcd, read again for each new connection."),
  "etcd.key_file": path("", "The key of that certificate."),
  "etcd.username": string("", "A user of etcd, who may read and write the keys under the prefix."),
  "etcd.password": secret("That user's password."),
  "etcd.password_file": path("", "A file that holds the password, read again for each new connection."),
};
