import { type Command, listOf, Refusal, type Session } from "./session.js";

interface KeyLength {
  readonly key: string;
  readonly type: string;
  readonly length: number;
}

/** The most keys of one database that a run looks at. */
export const maxKeys = 10_000;
const batchSize = 500;

const lengthCommands = new Map([
  ["list", "LLEN"],
  ["set", "SCARD"],
  ["zset", "ZCARD"],
  ["hash", "HLEN"],
  ["stream", "XLEN"],
]);

/**
 * Measures the keys that `patterns` name in a database. One that does not exist has the length 0;
 * one that another node of a cluster holds is left out. So is one that the server refuses, and `refusal` tells of the first.
 */
export async function measureKeys(
  session: Session,
  database: number,
  patterns: readonly string[],
  signal: AbortSignal,
): Promise<{ selected: boolean; lengths: KeyLength[]; refusal: Refusal | undefined }> {
  let refusal = await session.select(database, signal);
  if (refusal) return { selected: false, lengths: [], refusal };
  const { keys, refusal: scanRefusal } = await findKeys(session, patterns, signal);
  refusal = scanRefusal;
  const found: KeyLength[] = [];
  for (let start = 0; start < keys.length; start += batchSize) {
    const batch = keys.slice(start, start + batchSize);
    const types = await session.askAll(
      batch.map((key) => ["TYPE", key]),
      signal,
    );
    const typed = batch.flatMap((key, index) =>
      types[index] instanceof Error ? [] : [{ key, type: String(types[index]) }],
    );
    const lengths = await session.askAll(
      typed.map(({ key, type }): Command => [lengthCommands.get(type) ?? "EXISTS", key]),
      signal,
    );
    refusal ??= [...types, ...lengths].find(isLastingRefusal);
    for (const [index, { key, type }] of typed.entries()) {
      const length = lengths[index];
      if (typeof length === "number") found.push({ key: key.toString(), type, length });
    }
  }
  return { selected: true, lengths: found, refusal };
}

/** A key may be on another node, or change its type between two commands. */
function isLastingRefusal(reply: unknown): reply is Refusal {
  return reply instanceof Refusal && !/^(MOVED|ASK|WRONGTYPE) /.test(reply.message);
}

async function findKeys(
  session: Session,
  patterns: readonly string[],
  signal: AbortSignal,
): Promise<{ keys: Buffer[]; refusal?: Refusal }> {
  const keys = new Map<string, Buffer>();
  const add = (key: Buffer): unknown => keys.size < maxKeys && keys.set(key.toString("latin1"), key);
  const isGlob = (pattern: string): boolean => /(?<!\\)[*?[]/.test(pattern);
  for (const name of patterns.filter((pattern) => !isGlob(pattern))) add(Buffer.from(name.replace(/\\([*?[])/g, "$1")));
  for (const glob of patterns.filter(isGlob)) {
    let cursor = "0";
    do {
      const [reply] = await session.askAll([["SCAN", cursor, "MATCH", glob, "COUNT", 1000]], signal);
      if (reply instanceof Refusal) return { keys: [...keys.values()], refusal: reply };
      const [next, page] = listOf(reply);
      for (const key of listOf(page)) if (Buffer.isBuffer(key)) add(key);
      cursor = String(next ?? "0");
    } while (cursor !== "0" && keys.size < maxKeys);
  }
  return { keys: [...keys.values()] };
}
