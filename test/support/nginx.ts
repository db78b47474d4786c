import { chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findPeer, freePort, startPeer } from "./peers.js";

export interface NginxOptions {
  /** 127.0.0.1 by default. */
  readonly host?: string;
  /** A free one by default. */
  readonly port?: number;
  /** PEM texts. With them it speaks HTTPS. */
  readonly tls?: { readonly cert: string; readonly key: string };
  /** More directives for the `server` block. */
  readonly directives?: string;
  readonly accessLog?: boolean;
}

export interface LoggedRequest {
  /** Unix milliseconds. */
  readonly atMs: number;
  /** The local address that the client dialled. */
  readonly address: string;
  readonly method: string;
  /** With its query. */
  readonly path: string;
  readonly status: number;
  readonly userAgent: string;
  /** Equal for requests that shared a connection. */
  readonly connection: number;
}

export interface Nginx {
  readonly host: string;
  readonly port: number;
  /** With no trailing slash. */
  readonly url: string;
  /** The access log so far. */
  requests(): LoggedRequest[];
  stop(): Promise<void>;
}

/** Starts a real nginx. `/nginx_status` is its stub_status page, and every other path answers 200 `ok`. */
export async function startNginx(options: NginxOptions = {}): Promise<Nginx> {
  const { host = "127.0.0.1", port = await freePort(), tls, directives = "", accessLog = true } = options;
  const program = findPeer("nginx");
  if (!program) throw new Error("nginx is not installed");
  const folder = mkdtempSync(join(tmpdir(), "muster-nginx-"));
  chmodSync(folder, 0o755);
  const authority = `${host.includes(":") ? `[${host}]` : host}:${port}`;
  const write = (name: string, text: string) => {
    writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const log = write("access.log", "");
  const tempPaths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder};`);
  const config = write(
    "nginx.conf",
    `daemon off;
    master_process off;
    pid ${folder}/nginx.pid;
    events { worker_connections 8192; }
    http {
      ${tempPaths.join(" ")}
      log_format entry escape=json
        '{"atS":$msec,"address":"$server_addr","method":"$request_method","path":"$request_uri",'
        '"status":"$status","userAgent":"$http_user_agent","connection":$connection}';
      access_log ${accessLog ? `${log} entry` : "off"};
      server {
        listen ${authority} backlog=4096 ${tls ? "ssl" : ""};
        ${tls ? `ssl_certificate ${write("cert.pem", tls.cert)}; ssl_certificate_key ${write("key.pem", tls.key)};` : ""}
        location = /nginx_status { stub_status; }
        location / { return 200 "ok"; }
        ${directives}
      }
    }`,
  );
  const removeFolder = () => rmSync(folder, { recursive: true, force: true });
  const peer = await startPeer(program, ["-p", folder, "-c", config, "-e", "stderr"], port, host).catch((error) => {
    removeFolder();
    throw error;
  });
  return {
    host,
    port,
    url: `${tls ? "https" : "http"}://${authority}`,
    requests: () =>
      readFileSync(log, "utf8")
        .split("\n")
        .slice(0, -1)
        .map((line) => {
          const { atS, status, ...rest } = JSON.parse(line);
          return { atMs: Math.round(atS * 1000), status: Number(status), ...rest };
        }),
    async stop() {
      await peer.stop();
      removeFolder();
    },
  };
}
