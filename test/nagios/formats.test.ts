import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { argumentMacro, expandMacros } from "../../src/nagios/macros.js";
import { decodePacket, encodePacket, PacketError } from "../../src/nagios/nrpe/packet.js";
import { withoutCutValue } from "../../src/nagios/plugin.js";
import { parsePerfdata, parsePluginOutput } from "../../src/nagios/plugin-output.js";
import { asPluginResult } from "../../src/outputs/plugin-result.js";

const seeded = { seed: 20_260_105, numRuns: 500 };

describe("plugin output", () => {
  it("separates short text, long text and perfdata", () => {
    expect(parsePluginOutput("OK - fine | a=1\r\ntwo\nthree | b=2\nc=3\n")).toEqual({
      short: "OK - fine",
      long: "two\nthree",
      perfdata: "a=1 b=2 c=3",
    });
  });

  it.each([
    ["load1=0.060;50.000;90.000;0; ", [{ label: "load1", value: 0.06, unit: "" }]],
    ["/=25402802176B;1;2;0;9", [{ label: "/", value: 25402802176, unit: "B" }]],
    ["procs=75;1:500;;0;", [{ label: "procs", value: 75 }]],
    ["'it''s a b'=-1,5%", [{ label: "it's a b", value: -1.5, unit: "%" }]],
    ["swap=5.00B;10MB;20MB", [{ value: 5, unit: "B" }]],
    ["a=U junk b= =3 c=1.2.3 d=4furlongs", [{ label: "d", value: 4, unit: "furlongs" }]],
  ])("reads %s", (text, items) => expect(parsePerfdata(text)).toMatchObject(items));

  it("yields only finite values from any text", () => {
    const text = fc.array(fc.constantFrom(..."'=;|, \n-.eU019ab%", "1e999")).map((parts) => parts.join(""));
    fc.assert(
      fc.property(text, (junk) => {
        const items = parsePerfdata(`${junk} ok=1`);
        expect(items.every(({ label, value }) => label !== "" && Number.isFinite(value))).toBe(true);
        expect(items.at(-1)?.value).toBe(1);
      }),
      seeded,
    );
  });

  it("reads back what Muster prints as a plugin, whatever the message and the tags hold", () => {
    const point = fc.record({ tag: fc.string({ unit: "binary" }), value: fc.integer().map((whole) => whole / 1024) });
    fc.assert(
      fc.property(fc.string({ unit: "binary-ascii" }), fc.array(point), (message, points) => {
        const metrics = points.map(({ tag, value }) => ({
          name: "m",
          type: "gauge" as const,
          value,
          tags: [tag],
          hostname: "",
          timestampMs: 0,
        }));
        const serviceChecks = [{ name: "s", status: 1 as const, message, tags: [], hostname: "" }];
        const { status, output } = asPluginResult("x", {
          startedAtMs: 0,
          durationMs: 0,
          metrics,
          serviceChecks,
          events: [],
          warnings: [],
        });
        const values = parsePerfdata(parsePluginOutput(output).perfdata).map(({ value }) => value);
        expect([status, values]).toEqual([1, points.map(({ value }) => expect.closeTo(value, 6))]);
      }),
      seeded,
    );
  });
});

describe("macros", () => {
  const values = {
    macro: (name: string) => argumentMacro(name, ["$ARG2$", "two"]),
    variable: (name: string, n: number) => `<${name}.${n}>`,
  };
  it.each([
    ["$ARG1$ $ARG2$ [$ARG3$]", "$ARG2$ two []"],
    ["fee $$5", "fee $5"],
    ["$OTHER$ $ARG33$", "$OTHER$ $ARG33$"],
    ["$ $ARG2$", "$ $ARG2$"],
    ["-w 20% -c 10%", "-w 20% -c 10%"],
    ["%DISK% %DISK:4% %DISK:5%", "<DISK.0> <DISK.4> %DISK:5%"],
    ["^a$ %DISK% ^b$", "^a$ <DISK.0> ^b$"],
  ])("expands %s", (text, expanded) => expect(expandMacros(text, values)).toBe(expanded));
});

describe("NRPE packets", () => {
  const hex = (text: string, size?: number) =>
    Buffer.from(text.replaceAll(" ", "").padEnd(2 * (size ?? 0), "0"), "hex");
  const ping = Buffer.from("_NRPE_CHECK").toString("hex");
  const query = { type: "query", code: 0, text: "_NRPE_CHECK" } as const;

  it.each([
    [{ version: 4, ...query }, hex(`0004 0001 5bd51854 0000 0000 000003fc ${ping}`, 1036)],
    [{ version: 2, ...query }, hex(`0002 0001 d4673f00 0000 ${ping}`, 1036)],
    [
      { version: 4, type: "response", code: 1, text: "WARNING: hmm" },
      hex("0004 0002 70ae1fae 0001 0000 0000000d 5741524e494e473a20686d6d00"),
    ],
  ] as const)("writes %o as the real programs do", (packet, bytes) => expect(encodePacket(packet)).toEqual(bytes));

  it("reads queries with and without padding", () => {
    expect(decodePacket(hex(`0004 0001 4356e60b 0000 0000 0000000c ${ping}00`))).toEqual({ version: 4, ...query });
    expect(decodePacket(hex(`0003 0001 10e75ae5 0000 0000 000003f9 ${ping}`, 1036))).toEqual({ version: 3, ...query });
  });

  it("refuses a huge length from the header alone, and cuts long text between characters", () => {
    expect(() => decodePacket(hex("0004 0001 00000000 0000 0000 ffffffff"))).toThrow(/limit/);
    expect(decodePacket(encodePacket({ ...query, version: 2, text: "é".repeat(600) }))?.text).toBe("é".repeat(511));
  });

  it("round-trips, waits on a prefix, and never accepts a flipped bit", () => {
    const packets = fc.record({
      version: fc.constantFrom(2, 4),
      type: fc.constantFrom("query", "response"),
      code: fc.nat(65_535),
      text: fc.string({ unit: "grapheme" }).filter((text) => !text.includes("\0")),
    });
    fc.assert(
      fc.property(packets, fc.nat(), fc.nat(7), (packet, at, bit) => {
        const bytes = encodePacket(packet);
        expect(decodePacket(bytes)).toEqual(packet);
        expect(decodePacket(bytes.subarray(0, at % bytes.length))).toBeUndefined();
        bytes[at % bytes.length]! ^= 1 << bit;
        let outcome: unknown;
        try {
          outcome = decodePacket(bytes);
        } catch (error) {
          outcome = error instanceof PacketError ? undefined : error;
        }
        expect(outcome).toBeUndefined();
      }),
      seeded,
    );
  });
});

it.each([
  ["CRITICAL: a,b,c", "CRITICAL: a,b,c"],
  ["OK | a=1 b=23", "OK | a=1"],
  ["OK: a,b|size=12", "OK: a,b"],
  ["CRITICAL | n=3\na,b,c", "CRITICAL | n=3\na,b,c"],
  ["OK | n=3\nmore | a=1\nb=23", "OK | n=3\nmore | a=1"],
])("the cut output %j keeps %j", (cut, kept) => {
  expect(withoutCutValue(cut)).toBe(kept);
});
