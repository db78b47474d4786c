import { execFile } from "node:child_process";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { createServer as createTlsServer, type TlsOptions } from "node:tls";
import { crc32 } from "node:zlib";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { builtinsOf } from "../../src/agent/builtins.js";
import { createCollector } from "../../src/agent/collection.js";
import { startNrpeServer } from "../../src/agent/nrpe-server.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import type { Mapping } from "../../src/integration/value.js";
import { NrpeServer, type NrpeServerOptions, queryNrpe } from "../../src/nrpe.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { runCheck } from "../../src/testing.js";
import { listen } from "../checks/support.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";

/** Each limit on an answer falls within a number. */
const longOutput = `OK |${" a=1234567890".repeat(6000)}`;
const commands: NrpeServerOptions["commands"] = {
  warn: () => ({ status: 1, output: "WARNING: größe | size=3\nmore\n" }),
  long: () => ({ status: 0, output: longOutput }),
  echo: (args) => ({ status: 0, output: JSON.stringify(args) }),
  fail: () => Promise.reject(new Error("broken")),
  hang: () => new Promise(() => {}),
};

async function ourServer(options: Partial<NrpeServerOptions> = {}) {
  const server = new NrpeServer({ commands, port: 0, ...options });
  onTestFinished(() => server.close());
  return server.listen();
}

async function realDaemon({ tls }: { tls: boolean }) {
  const port = await freePort();
  const settings = [
    "server_address=127.0.0.1",
    `server_port=${port}`,
    "allowed_hosts=127.0.0.1",
    "nrpe_user=nobody",
    "nrpe_group=nogroup",
  ];
  const outputs = tempFolder({ long: longOutput });
  chmodSync(outputs, 0o755);
  const folder = tempFolder({
    "nrpe.cfg": [
      ...settings,
      `command[long]=/bin/cat ${join(outputs, "long")}`,
      "command[warn]=/bin/sh -c 'printf \"WARNING: größe | size=3\\nmore\\n\"; exit 1'",
      "",
    ].join("\n"),
  });
  chmodSync(folder, 0o755);
  const args = ["-c", join(folder, "nrpe.cfg"), "-f", ...(tls ? [] : ["-n"])];
  onTestFinished((await startPeer(findPeer("nrpe")!, args, port)).stop);
  return port;
}

const ask = (port: number, instance: Mapping) =>
  runCheck(builtinsOf(testContext()).nrpe!, { host: "127.0.0.1", port, ...instance });
const verdict = async (port: number, instance: Mapping) => (await ask(port, instance)).serviceChecks[0];
const checkNrpe = (port: number, ...args: string[]) =>
  new Promise((resolve) => {
    execFile(findPeer("check_nrpe")!, ["-H", "127.0.0.1", "-p", String(port), ...args], (error, stdout) =>
      resolve([error?.code ?? 0, stdout]),
    );
  });

for (const [name, start, missing] of [
  ["Muster's server", ourServer, false],
  ["the real daemon", realDaemon, !findPeer("nrpe")],
] as const) {
  describe.skipIf(missing)(`the nrpe check, against ${name}`, () => {
    it.each([
      [2, false],
      [2, true],
      [4, false],
      [4, true],
    ])("gets state, text and perfdata with version %d and TLS %s", async (packet_version, tls) => {
      const result = await ask(await start({ tls }), { command: "warn", packet_version, tls });
      result.assertServiceCheck("nagios.status", { status: 1, message: "WARNING: größe\nmore" });
      result.assertMetric("nagios.size", { value: 3 });
    });

    it.each([2, 4])("reads no half number where version %d cuts the answer", async (packet_version) => {
      const result = await ask(await start({ tls: true }), { command: "long", packet_version });
      result.assertMetric("nagios.a", { value: 1234567890 });
    });

    it("reports the version, an unknown command and refused arguments", async () => {
      const port = await start({ tls: true });
      expect(await verdict(port, {})).toMatchObject({ status: 0, message: expect.stringContaining("NRPE v4") });
      expect(await verdict(port, { command: "constructor" })).toMatchObject({
        status: 3,
        message: "NRPE: Command 'constructor' not defined",
      });
      expect(await verdict(port, { command: "warn", args: ["x"] })).toMatchObject({
        status: 3,
        message: expect.stringMatching(/arguments/i),
      });
    });

    it.each([true, false])("points at the TLS option when it is %s and the other end disagrees", async (tls) => {
      const { status, message } = (await verdict(await start({ tls: !tls }), { command: "warn", tls, timeout: 5 }))!;
      expect([status > 1, message]).toEqual([true, expect.stringMatching(/tls/i)]);
    });

    it.each([true, false])("is matched by queryNrpe, with tls: %s", async (tls) => {
      const daemon = { host: "127.0.0.1", port: await start({ tls }), tls };
      for (const packetVersion of [undefined, 2] as const) {
        const { status, output } = await queryNrpe({ ...daemon, command: "warn", packetVersion });
        expect([status, output.trim()]).toEqual([1, "WARNING: größe | size=3\nmore"]);
      }
      expect((await queryNrpe(daemon)).output).toMatch(/^NRPE v/);
      const ca = (await makeCertificate({ authority: true })).cert;
      await expect(queryNrpe({ ...daemon, tls: { ca } })).rejects.toThrow("No usable answer from the NRPE daemon");
    });

    it("does not take an anonymous daemon for a verified one", async () => {
      const tls_ca_cert = join(tempFolder({ ca: (await makeCertificate({ authority: true })).cert }), "ca");
      expect(await verdict(await start({ tls: true }), { tls_ca_cert })).toMatchObject({
        status: 2,
        message: expect.stringMatching(/port \d+: TLS failed: [\w/ ]+ handshake failure\. Check/),
      });
    });
  });
}

describe("the nrpe check", () => {
  it("is CRITICAL when the daemon is down or silent, even when inverted", async () => {
    expect((await verdict(await freePort(), { invert: true }))?.status).toBe(2);
    expect(await verdict(await ourServer(), { command: "hang", timeout: 0.2 })).toMatchObject({
      status: 2,
      message: expect.stringContaining("Timed out"),
    });
  });
});

/** Reads a whole query of its own size, and answers in version 2 whatever the query's version, as NSClient++ does. */
async function oldDaemon({ payload = 1024, output = "CPU OK", tls = undefined as TlsOptions | undefined }) {
  const serve = (socket: Socket) =>
    socket
      .on("error", () => {})
      .on("readable", () => {
        const query = socket.read(payload + 12);
        if (!query) return;
        const understood = query.readUInt16BE(0) === 2;
        const answer = Buffer.alloc(payload + 12);
        answer.set([0, 2, 0, 2, 0, 0, 0, 0, 0, understood ? 0 : 3]);
        answer.write(understood ? output : "Invalid packet version", 10, payload - 1);
        answer.writeUInt32BE(crc32(answer), 4);
        socket.end(answer);
      });
  return (await listen(tls ? createTlsServer(tls, serve) : createServer(serve))).port;
}

describe("the nrpe check, against a daemon that knows only version 2", () => {
  const ciphers = "ALL:@SECLEVEL=0";
  const long = `OK ${"x".repeat(5000)}`;
  const daemons = [
    ["complains of version 4", {}, { tls: false }, ["-n"]],
    ["speaks only TLS 1.0", { tls: { ciphers, minVersion: "TLSv1", maxVersion: "TLSv1" } }, {}, ["-2"]],
    ["has longer packets", { payload: 8192, output: long }, { tls: false, payload_size: 8192 }, ["-n", "-2", "-P8192"]],
    ["has shorter packets", { payload: 512 }, { tls: false, payload_size: 512 }, ["-n", "-2", "-P512"]],
  ] as [string, Parameters<typeof oldDaemon>[0], Mapping, string[]][];

  it.each(daemons)("reads one that %s", async (_, daemon, instance) => {
    const message = daemon.output ?? "CPU OK";
    expect(await verdict(await oldDaemon(daemon), instance)).toMatchObject({ status: 0, message });
  });

  it.skipIf(!findPeer("check_nrpe")).each(daemons)("check_nrpe reads one that %s", async (_, daemon, __, flags) => {
    const text = expect.stringContaining(daemon.output ?? "CPU OK");
    expect(await checkNrpe(await oldDaemon(daemon), ...flags)).toEqual([0, text]);
  });

  it.each([
    [{}, { packet_version: 4 }, 3, /of version 2, and the query of version 4/],
    [{ payload: 8192 }, { timeout: 0.2 }, 2, /Timed out.*"payload_size"/],
  ])("names what does not fit (%#)", async (daemon, instance, status, message) => {
    const found = await verdict(await oldDaemon(daemon), { tls: false, ...instance });
    expect(found).toMatchObject({ status, message: expect.stringMatching(message) });
  });

  it("reads no half number where a longer packet cuts the answer", async () => {
    const port = await oldDaemon({ payload: 4096, output: longOutput });
    (await ask(port, { tls: false, payload_size: 4096 })).assertMetric("nagios.a", { value: 1234567890 });
  });
});

describe("queryNrpe", () => {
  const host = "127.0.0.1";

  it("passes arguments, with certificates on both sides", async () => {
    const issuer = await makeCertificate({ authority: true });
    const { cert, key } = await makeCertificate({ issuer });
    const tls = { cert, key, ca: issuer.cert };
    const query = { host, port: await ourServer({ tls, allowArguments: true }), command: "echo", tls };
    expect(await queryNrpe({ ...query, args: ["a b", "c"] })).toEqual({ status: 0, output: '["a b","c"]' });
    await expect(queryNrpe({ ...query, args: ["a!b"] })).rejects.toThrow('cannot hold "!"');
    await expect(queryNrpe({ ...query, tls: { ca: issuer.cert } })).rejects.toThrow("No usable answer");
  });

  it("rejects when the daemon is down or too slow, and at an abort", async () => {
    await expect(queryNrpe({ host, port: await freePort() })).rejects.toThrow("ECONNREFUSED");
    const query = { host, port: await ourServer(), command: "hang" };
    await expect(queryNrpe({ ...query, timeoutMs: 100 })).rejects.toThrow("no answer within 100 ms");
    await expect(queryNrpe({ ...query, signal: AbortSignal.timeout(50) })).rejects.toThrow("aborted due to timeout");
  });
});

describe("the NRPE server", () => {
  it("answers UNKNOWN for a handler that fails or hangs, and for a forbidden character", async () => {
    const port = await ourServer({ commandTimeoutMs: 100, allowArguments: true });
    expect(await verdict(port, { command: "fail" })).toMatchObject({ status: 3, message: "NRPE: broken" });
    expect(await verdict(port, { command: "hang" })).toMatchObject({
      status: 3,
      message: expect.stringContaining("timed out"),
    });
    expect(await verdict(port, { command: "echo", args: ["ENC[x]"] })).toMatchObject({
      status: 3,
      message: expect.stringContaining("forbidden"),
    });
  });

  it.each([
    [["127.0.0.2", "192.0.2.0/24"], 0],
    [["127.0.0.0/8"], 1],
    [["localhost"], 1],
  ])("with allowed hosts %j runs the command %d times", async (allowedHosts, times) => {
    const echo = vi.fn(commands.echo!);
    await ask(await ourServer({ allowedHosts, commands: { echo } }), { command: "echo" });
    expect(echo).toHaveBeenCalledTimes(times);
  });

  it("hangs up on junk, and goes on serving", async () => {
    const port = await ourServer({ tls: false });
    const socket = connect(port, "127.0.0.1").resume();
    socket.write("GET / HTTP/1.1\r\n\r\n");
    await once(socket, "close");
    expect((await verdict(port, { tls: false }))?.status).toBe(0);
  });

  it("logs a client that speaks no TLS, but not a probe of its port", async () => {
    const warn = vi.fn();
    const port = await ourServer({ logger: { ...silentLogger, warn } });
    await once(connect(port, "127.0.0.1").resume().end(), "close");
    await ask(port, { tls: false, packet_version: 4 });
    await expect
      .poll(() => warn.mock.calls)
      .toMatchObject([[{ error: expect.stringContaining("SSL") }, expect.any(String)]]);
  });

  it("logs a client whose certificate it does not trust", async () => {
    const warn = vi.fn();
    const issuer = await makeCertificate({ authority: true });
    const [{ cert, key }, expired] = [
      await makeCertificate({ issuer }),
      await makeCertificate({ issuer, daysLeft: -1 }),
    ];
    const folder = tempFolder({ cert: expired.cert, key: expired.key });
    const port = await ourServer({ tls: { cert, key, ca: issuer.cert }, logger: { ...silentLogger, warn } });
    const answer = await verdict(port, { tls_cert: join(folder, "cert"), tls_private_key: join(folder, "key") });
    expect(answer?.status).toBeGreaterThan(1);
    await expect.poll(() => warn.mock.calls[0]?.[0].error).toContain("CERT_HAS_EXPIRED");
  });

  it("logs a client for which it has no room", async () => {
    const warn = vi.fn();
    const port = await ourServer({ tls: false, logger: { ...silentLogger, warn } });
    for (let count = 0; count <= 256; count++) await once(connect(port, "127.0.0.1").resume(), "connect");
    await expect
      .poll(() => warn.mock.calls)
      .toEqual([[{ peer: "127.0.0.1", error: "256 clients are connected already" }, expect.any(String)]]);
  });

  it("demands a client certificate when it has an authority", async () => {
    const issuer = await makeCertificate({ authority: true });
    const { cert, key } = await makeCertificate({ issuer });
    const folder = tempFolder({ ca: issuer.cert, cert, key });
    const port = await ourServer({ tls: { cert, key, ca: issuer.cert } });
    const trusting = { tls_ca_cert: join(folder, "ca") };
    expect((await verdict(port, trusting))?.status).toBeGreaterThan(1);
    expect(
      (await verdict(port, { ...trusting, tls_cert: join(folder, "cert"), tls_private_key: join(folder, "key") }))
        ?.status,
    ).toBe(0);
  });
});

describe.skipIf(!findPeer("check_nrpe"))("the NRPE server, asked by the real check_nrpe", () => {
  it.each([
    [true, []],
    [true, ["-2"]],
    [true, ["-3"]],
    [false, ["-n"]],
    [false, ["-n", "-2"]],
  ])("answers with TLS %s and the flags %j", async (tls, flags) => {
    expect(await checkNrpe(await ourServer({ tls }), ...flags, "-c", "warn")).toEqual([
      1,
      "WARNING: größe | size=3\nmore\n",
    ]);
  });

  it.each([[[]], [["-2"]]])("cuts a long answer between words, with the flags %j", async (flags) => {
    const answer = await checkNrpe(await ourServer(), ...flags, "-c", "long");
    expect(answer).toEqual([0, expect.stringMatching(/^OK \|( a=1234567890){78,}\n$/)]);
  });

  it("keeps all that fits of a long answer without performance data", async () => {
    const output = `CRITICAL: ${"pod-é,".repeat(300)}`;
    const port = await ourServer({ commands: { pods: () => ({ status: 2, output }) } });
    const [status, text] = await checkNrpe(port, "-2", "-c", "pods");
    expect([status, text]).toEqual([2, expect.stringMatching(/^CRITICAL: (pod-é,){144}pod-\n$/)]);
  });

  it("answers with a certificate", async () => {
    const { cert, key } = await makeCertificate();
    expect(await checkNrpe(await ourServer({ tls: { cert, key } }), "-c", "echo")).toEqual([0, "[]\n"]);
  });

  it("runs the plugins and checks of its settings, with arguments", async () => {
    const port = await freePort();
    const context = testContext({
      state_dir: tempFolder(),
      "nrpe_server.port": port,
      "nrpe_server.allow_arguments": true,
      "nrpe_server.commands": {
        dummy: ["check_dummy", "$ARG1$", "$ARG2$"],
        port: { check: "tcp_check", instance: { name: "it", host: "127.0.0.1", port: "$ARG1$" }, init_config: {} },
        limited: {
          check: "tcp_check",
          instance: { name: "it", host: "127.0.0.1", port, metric_thresholds: [{ metric: "$ARG1$", warning: 0 }] },
          init_config: {},
        },
      },
    });
    const catalog = new CheckCatalog({ builtins: builtinsOf(context) });
    const server = await startNrpeServer(context, createCollector(context, { catalog }), catalog);
    onTestFinished(() => server.close());
    expect(await checkNrpe(port, "-c", "dummy", "-a", "2", "two words")).toEqual([2, "CRITICAL: two words\n"]);
    expect(await checkNrpe(port, "-c", "port", "-a", String(port))).toEqual([
      0,
      "TCP_CHECK OK | network.tcp.can_connect=1\n",
    ]);
    const limited = (metric: string) => checkNrpe(port, "-c", "limited", "-a", metric);
    expect(await limited("network.tcp.can_connect")).toEqual([1, expect.stringContaining("is 1 (warning: 0)")]);
    expect(await limited("misspelt")).toEqual([3, expect.stringContaining("did not submit misspelt")]);
  });
});
