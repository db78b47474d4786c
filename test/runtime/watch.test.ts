import { existsSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { type Clock, systemClock } from "../../src/runtime/clock.js";
import { rereadWatchedFiles, type WatchOptions, watchPaths } from "../../src/runtime/watch.js";
import { tempFolder, writeFiles } from "../support/folders.js";

/** Records what `file` holds at each call. */
async function follow(path: string, file: string, options: WatchOptions) {
  const seen: (string | undefined)[] = [];
  const stop = new AbortController();
  const read = () => seen.push(existsSync(file) ? readFileSync(file, "utf8") : undefined);
  const running = watchPaths([path], read, stop.signal, options);
  onTestFinished(() => {
    stop.abort();
    return running;
  });
  await expect.poll(() => seen.length).toBe(1);
  return { seen, becomes: (text: string | undefined) => expect.poll(() => seen.at(-1)).toBe(text) };
}

const withoutPolls: Clock = { ...systemClock, after: (ms, act) => (ms < 1000 ? systemClock.after(ms, act) : () => {}) };
const hurried: Clock = { ...systemClock, after: (ms, act) => systemClock.after(ms / 10, act) };
const exhausted = () => {
  throw new Error("ENOSPC: System limit for number of file watchers reached");
};

describe.each<[string, WatchOptions]>([
  ["events and polls", {}],
  ["polls alone", { clock: hurried, watchFolder: exhausted }],
])("watchPaths with %s", (_name, options) => {
  it("follows a ConfigMap's symlink swaps", async () => {
    const root = tempFolder({ "..v1/a.yaml": "1" });
    symlinkSync("..v1", join(root, "..data"));
    symlinkSync("..data/a.yaml", join(root, "a.yaml"));
    const { becomes } = await follow(root, join(root, "a.yaml"), options);
    for (const version of [2, 3]) {
      writeFiles(root, { [`..v${version}/a.yaml`]: String(version) });
      symlinkSync(`..v${version}`, join(root, "..data_tmp"));
      renameSync(join(root, "..data_tmp"), join(root, "..data"));
      rmSync(join(root, `..v${version - 1}`), { recursive: true });
      await becomes(String(version));
    }
  });

  it("follows one file through saves by rename", async () => {
    const file = join(tempFolder({ a: "1" }), "a");
    const { becomes } = await follow(file, file, options);
    for (const text of ["2", "3"]) {
      writeFileSync(`${file}.new`, text);
      renameSync(`${file}.new`, file);
      await becomes(text);
    }
  });

  it("sees a folder that is created, removed and created again, with a loop of links in it", async () => {
    const root = join(tempFolder(), "conf.d");
    const { becomes } = await follow(root, join(root, "x.d/a"), options);
    for (const text of ["1", "2"]) {
      writeFiles(root, { "x.d/a": text });
      symlinkSync(root, join(root, "x.d/loop"));
      await becomes(text);
      rmSync(root, { recursive: true });
      await becomes(undefined);
    }
  });
});

describe("watchPaths", () => {
  it("does not wait for a poll when the system sends events", async () => {
    const root = tempFolder({ "x.d/a": "1" });
    const { becomes } = await follow(root, join(root, "x.d/a"), { clock: withoutPolls });
    writeFiles(root, { "x.d/a": "2" });
    await becomes("2");
  });

  it("reads again on request, though nothing has changed", async () => {
    const file = join(tempFolder({ a: "1" }), "a");
    const { seen } = await follow(file, file, { clock: withoutPolls });
    rereadWatchedFiles();
    await expect.poll(() => seen).toEqual(["1", "1"]);
  });

  it("waits for a truncated file to be written, but not for ever", async () => {
    const file = join(tempFolder({ a: "1" }), "a");
    let now = 0;
    let waits = 0;
    const after: Clock["after"] = (_ms, act) => {
      waits++;
      return systemClock.after(1, act);
    };
    const { seen, becomes } = await follow(file, file, { clock: { ...systemClock, now: () => now, after } });
    writeFileSync(file, "");
    waits = 0;
    await expect.poll(() => waits).toBeGreaterThan(10);
    writeFileSync(file, "2");
    await becomes("2");
    expect(seen).toEqual(["1", "2"]);
    writeFileSync(file, "");
    const later = () => {
      now += 1000;
      return seen.at(-1);
    };
    await expect.poll(later).toBe("");
  });
});
