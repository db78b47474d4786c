/** Reads another process's cost from Linux's /proc, which costs that process nothing. */
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";

/** User and system time of all its threads. Unlike `stat`, `schedstat` counts in nanoseconds. */
export function cpuMs(pid: number): number {
  const ofThread = (id: string) => Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, id) => sum + ofThread(id), 0) / 1e6;
}

export const peakMb = (pid: number) => statusMb(pid, "VmHWM");
export const residentMb = (pid: number) => statusMb(pid, "VmRSS");
export const descriptors = (pid: number) => readdirSync(`/proc/${pid}/fd`).length;

function statusMb(pid: number, field: string): number {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]) / 1024;
}

/** The process's CPU time while `work` runs, and how long that is. */
export async function cpuDuring(pid: number, work: () => Promise<unknown>) {
  const [before, startedAt] = [cpuMs(pid), performance.now()];
  await work();
  return { cpuMs: cpuMs(pid) - before, wallMs: performance.now() - startedAt };
}

/** The share of a core that it uses when left alone: the median of five seconds, so that no late collection counts. */
export async function idleShare(pid: number): Promise<number> {
  const seconds = await repeat(5, () => cpuDuring(pid, () => delay(1000)));
  return median(seconds.map(({ cpuMs, wallMs }) => cpuMs / wallMs));
}

export async function wallMs(work: () => unknown): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

export async function repeat<T>(times: number, work: (round: number) => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  for (let round = 0; round < times; round++) results.push(await work(round));
  return results;
}

export async function until(what: string, condition: () => unknown, withinMs = 180_000): Promise<void> {
  for (const deadline = performance.now() + withinMs; !(await condition()); await delay(10)) {
    if (performance.now() > deadline) throw new Error(`Waited ${withinMs / 1000} s in vain until ${what}`);
  }
}

export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1] ?? Number.NaN;
}

export const median = (values: readonly number[]) => percentile(values, 0.5);
export const sum = (values: readonly number[]) => values.reduce((total, value) => total + value, 0);

/** This process plays every client, and a full collection of its own would delay them all at once. */
export async function collectHere(): Promise<void> {
  if (globalThis.gc === undefined) throw new Error('Start this with "npm run bench", which gives Node its flags');
  globalThis.gc();
  await delay(500);
}

/** Columns of /proc/stat. */
const [idle, waitingForIo, stolen] = [3, 4, 7];

/** Gives a function that tells what share of the cores' time other virtual machines have taken since. */
export const watchStolenTime = () => watchCores((spent) => spent[stolen]!);
export const watchBusyTime = () => watchCores((spent) => sum(spent) - spent[idle]! - spent[waitingForIo]!);

function watchCores(part: (spent: number[]) => number): () => number {
  const ticks = () => readFileSync("/proc/stat", "utf8").split(/\s+/, 9).slice(1).map(Number);
  const before = ticks();
  return () => {
    const spent = ticks().map((count, kind) => count - before[kind]!);
    return part(spent) / sum(spent);
  };
}
