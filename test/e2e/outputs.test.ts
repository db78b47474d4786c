import { spawnSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";

afterEach(killAll);

const checkFile = (instance: object) =>
  JSON.stringify({ cluster_check: true, init_config: {}, instances: [{ min_collection_interval: 1, ...instance }] });

const start = (root: string, env = {}) =>
  startAgent(join(root, "state"), ["--confd", join(root, "conf.d"), "--runners", "2"], { env });

it("feeds live destinations while a dead one drops, and forgets a removed check", async () => {
  const dead = createServer((_request, response) => response.writeHead(503).end()).listen(0, "127.0.0.1");
  const statsd = createSocket("udp4").bind(0, "127.0.0.1");
  await Promise.all([once(dead, "listening"), once(statsd, "listening")]);
  onTestFinished(() => void [dead.close(), statsd.close()]);
  let datagrams = "";
  statsd.on("message", (bytes) => (datagrams += bytes));
  const { port } = dead.address() as AddressInfo;
  const root = tempFolder({ "conf.d/tcp_check.yaml": checkFile({ name: "db", host: "127.0.0.1", port }) });
  const agent = await start(root, {
    MUSTER_OUTPUTS_OTLP_ENDPOINT: `http://127.0.0.1:${port}`,
    MUSTER_OUTPUTS_OTLP_HEADERS: '{"X-Tenant": 7}',
    MUSTER_OUTPUTS_DOGSTATSD_HOST: "127.0.0.1",
    MUSTER_OUTPUTS_DOGSTATSD_PORT: String(statsd.address().port),
    MUSTER_OUTPUTS_JSON_LINES_PATH: "-",
    MUSTER_OUTPUTS_BUFFER_SIZE: "4",
  });

  await expect.poll(() => datagrams).toMatch(/^network\.tcp\.can_connect:1\|g\|#.*,host:$/m);
  await expect.poll(agent.stdout).toContain('"name":"tcp.can_connect","status":0');
  await expect.poll(agent.metrics).toMatch(/^muster_output_dropped_total\{output="otlp"\} [1-9]/m);
  expect(await agent.metrics()).toMatch(/^network_tcp_can_connect\{(?!.*\bhost=).*\} 1$/m);
  rmSync(join(root, "conf.d/tcp_check.yaml"));
  await expect.poll(agent.metrics).not.toContain("tcp_can_connect");
  expect(await agent.stop()).toBe(0);
});

describe.skipIf(!["promtool", "nginx", "redis-server", "dnsmasq"].every(findPeer))("promtool check metrics", () => {
  it("remarks on nothing but the units in Datadog's names, for every built-in check", async () => {
    const exposed =
      '# TYPE t histogram\\nt_bucket{le="1"} 1\\nt_sum 1\\nt_count 1\\n# TYPE q summary\\nq{quantile="0.5"} 1\\n';
    const directives = `location = /metrics { return 200 '${exposed}'; }`;
    const nginx = await startNginx({ tls: await makeCertificate(), directives });
    onTestFinished(nginx.stop);
    const [redisPort, dnsPort] = [await freePort(), await freePort()];
    const redisFlags = ["--port", String(redisPort), "--bind", "127.0.0.1", "--save", "", "--dir", tempFolder()];
    onTestFinished((await startPeer(findPeer("redis-server")!, redisFlags, redisPort)).stop);
    const dnsFlags = ["-d", "-C", "/dev/null", "-R", "-z", "-a", "127.0.0.1", "-A", "/shop.test/127.0.0.1"];
    onTestFinished((await startPeer(findPeer("dnsmasq")!, [...dnsFlags, "-p", String(dnsPort)], dnsPort)).stop);

    const unverified = { tls_verify: false };
    const instances = {
      http_check: { name: "web", url: nginx.url, ...unverified, tls_retrieve_non_validated_cert: true },
      tcp_check: { name: "web", host: nginx.host, port: nginx.port, collect_response_time: true },
      dns_check: { hostname: "shop.test", nameserver: "127.0.0.1", nameserver_port: dnsPort },
      tls: { server: nginx.host, port: nginx.port, ...unverified, send_cert_duration: true },
      openmetrics: { openmetrics_endpoint: `${nginx.url}/metrics`, namespace: "app", metrics: [".*"], ...unverified },
      nginx: { nginx_status_url: `${nginx.url}/nginx_status`, ...unverified },
      redisdb: { host: "127.0.0.1", port: redisPort, command_stats: true },
    };
    const files = Object.entries(instances).map(([name, instance]) => [`conf.d/${name}.yaml`, checkFile(instance)]);
    const agent = await start(tempFolder(Object.fromEntries(files)));
    const expected =
      "http_ssl_days_left network_tcp_response_time dns_response_time tls_issued_days_total app_t_bucket_total app_q_quantile nginx_net_request_per_s redis_net_commands";
    let input = "";
    const missing = async () => {
      input = await agent.metrics();
      return expected.split(" ").filter((name) => !input.includes(`\n${name}{`));
    };
    await expect.poll(missing).toEqual([]);

    const { stderr } = spawnSync(findPeer("promtool")!, ["check", "metrics"], { input, encoding: "utf8" });
    const remarks = stderr.split("\n").filter((line) => line !== "");
    expect(remarks).toContain('tls_days_left use base unit "seconds" instead of "days"');
    expect(
      remarks.filter((line) => !/^(http_ssl|tls|nginx|redis)_\w+ .*(base unit|abbreviated units)/.test(line)),
    ).toEqual([]);
  });
});

it("stops on SIGTERM though nobody reads its JSON lines from standard output", async () => {
  const root = tempFolder({
    "conf.d/many.yaml": checkFile({}),
    "checks.d/many.mjs": `import { AgentCheck } from "muster-agent";
      export default class extends AgentCheck {
        check() { for (let n = 0; n < 10000; n++) this.gauge("many", n, { tags: ["n:" + n] }); }
      }`,
  });
  const env = { MUSTER_OUTPUTS_JSON_LINES_PATH: "-", MUSTER_ADDITIONAL_CHECKSD: join(root, "checks.d") };
  const { child } = await start(root, env);
  await once(child.stdout!, "data");
  child.stdout!.pause();
  child.kill();
  expect(await once(child, "exit")).toEqual([0, null]);
  child.stdout!.resume();
});
