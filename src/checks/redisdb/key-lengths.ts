import { listOf, Refusal, type Session } from "./session.js";

interface KeyLength {
  readonly key: string;
  readonly type: string;
  readonly length: number;
}

interface Measured {
  readonly lengths: KeyLength[];
  /** The first refusal, if there was any. */
  readonly refusal: Refusal | undefined;
}

/** The most keys of one database that a run looks at. */
export const maxKeys = 10_000;
const batchSize = 500;

const lengthCommands = new Map(
  Object.entries({ list: "LLEN", set: "SCARD", zset: "ZCARD", hash: "HLEN", stream: "XLEN" }),
);

/**
 * Measures the keys that `patterns` name in the selected database. One that does not exist has the length 0.
 * One that the server refuses, or that another node of a cluster holds, is left out.
 */
export async function measureKeys(session: Session, patterns: readonly string[]): Promise<Measured> {
  let { keys, refusal } = await findKeys(session, patterns);
  const found: KeyLength[] = [];
  for (let start = 0; start < keys.length; start += batchSize) {
    const batch = keys.slice(start, start + batchSize);
    const types = await session.askAll(batch.map((key) => ["TYPE", key]));
    const typed = batch.flatMap((key, index) =>
      types[index] instanceof Error ? [] : [{ key, type: String(types[index]) }],
    );
    const lengths = await session.askAll(typed.map(({ key, type }) => [lengthCommands.get(type) ?? "EXISTS", key]));
    refusal ??= [...types, ...lengths].find(isLastingRefusal);
    for (const [index, { key, type }] of typed.entries()) {
      const length = lengths[index];
      if (typeof length === "number") found.push({ key: key.toString(), type, length });
    }
  }
  return { lengths: found, refusal };
}

/** A key may be on another node, or change its type between two commands. */
function isLastingRefusal(reply: unknown): reply is Refusal {
  return reply instanceof Refusal && !/^(MOVED|ASK|WRONGTYPE) /.test(reply.message);
}

async function findKeys(session: Session, patterns: readonly string[]): Promise<{ keys: Buffer[]; refusal?: Refusal }> {
  const keys = new Map<string, Buffer>();
  const add = (key: Buffer): unknown => keys.size < maxKeys && keys.set(key.toString("latin1"), key);
  const isGlob = (pattern: string): boolean => /(?<!\\)[*?[]/.test(pattern);
  for (const name of patterns.filter((pattern) => !isGlob(pattern))) add(Buffer.from(name.replace(/\\([*?[])/g, "$1")));
  for (const glob of patterns.filter(isGlob)) {
    let cursor = "0";
    do {
      const [reply] = await session.askAll([["SCAN", cursor, "MATCH", glob, "COUNT", 1000]]);
      if (reply instanceof Refusal) return { keys: [...keys.values()], refusal: reply };
      const [next, page] = listOf(reply);
      for (const key of listOf(page)) if (Buffer.isBuffer(key)) add(key);
      cursor = String(next ?? "0");
    } while (cursor !== "0" && keys.size < maxKeys);
  }
  return { keys: [...keys.values()] };
}
