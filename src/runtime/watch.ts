import { type FSWatcher, type Stats, watch } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { type Clock, sleep, systemClock } from "./clock.js";
import { codeOf } from "./errors.js";

export interface WatchOptions {
  readonly clock?: Clock;
  /** Asks the system for a folder's events. Default `fs.watch`. */
  readonly watchFolder?: (folder: string, onEvent: () => void) => FSWatcher;
}

/** Events only make a scan come sooner. Some file systems send none, and a host can run out of watches. */
const pollMs = 1000;
/** After a scan, the next poll waits this many times as long as the scan took, which bounds the cost of a large tree. */
const restFactor = 50;
const slowestPollMs = 10_000;
const settleMs = 100;
/** The longest wait for files to stop changing. Until then, a file that was emptied counts as being written. */
const longestSettleMs = 3000;
const deepestLevel = 8;

/** These two are global, since SIGHUP asks the whole process to read its files again. */
let rereads = 0;
const runningWatches = new Set<() => void>();

/** Changes whenever the file's content may have, and after `rereadWatchedFiles`. */
export function stampOf({ dev, ino, size, mtimeMs, ctimeMs }: Stats): string {
  return `${dev}:${ino} ${size} ${mtimeMs} ${ctimeMs} ${rereads}`;
}

/** Makes every file count as changed. Its attributes may not show a change, as when NFS has cached them. */
export function rereadWatchedFiles(): void {
  rereads++;
  for (const interrupt of runningWatches) interrupt();
}

interface Scan {
  /** For each path, text that changes whenever the content behind it may have. */
  readonly stamps: Map<string, string>;
  readonly emptyFiles: Set<string>;
  /** The inode of each folder worth watching. */
  readonly folders: Map<string, number>;
}

/**
 * Calls `onChange` once at the start, so that no edit can fall between a first read and the watch, and then
 * whenever something at or under `paths` has changed and come to rest. Links are followed, and a path need not
 * exist yet. Calls never overlap. It resolves after the abort, and rejects only when `onChange` does.
 */
export async function watchPaths(
  paths: readonly string[],
  onChange: (isReread: boolean) => unknown,
  signal: AbortSignal,
  options: WatchOptions = {},
): Promise<void> {
  const { clock = systemClock } = options;
  const events = new FolderEvents(options);
  let seen: Scan | undefined;
  let rereadsSeen = rereads;
  const interrupt = (): void => events.onEvent();
  signal.addEventListener("abort", interrupt);
  runningWatches.add(interrupt);
  try {
    while (!signal.aborted) {
      const woken = new Promise<void>((resolve) => {
        events.onEvent = resolve;
      });
      const startedAt = clock.now();
      let found = await scan(paths);
      const scanMs = clock.now() - startedAt;
      const changed = seen === undefined || !isSame(seen, found);
      if (changed && seen !== undefined) found = await settle(paths, seen, found, signal, clock);
      events.follow(found.folders);
      seen = found;
      const isReread = rereadsSeen !== rereads;
      rereadsSeen = rereads;
      if ((changed || isReread) && !signal.aborted) await onChange(isReread);
      const cancel = clock.after(Math.min(Math.max(pollMs, scanMs * restFactor), slowestPollMs), interrupt);
      await woken;
      cancel();
      // Another file in a watched folder, such as a log, may change all the time. It must not make this a tight loop.
      const earlyMs = startedAt + settleMs - clock.now();
      if (!changed && earlyMs > 0) await sleep(earlyMs, signal, clock);
    }
  } finally {
    signal.removeEventListener("abort", interrupt);
    runningWatches.delete(interrupt);
    events.follow(new Map());
  }
}

/** Scans until two scans agree and no file looks freshly truncated, or for `longestSettleMs`. */
async function settle(
  paths: readonly string[],
  before: Scan,
  first: Scan,
  signal: AbortSignal,
  clock: Clock,
): Promise<Scan> {
  const wasFull = (path: string): boolean => before.stamps.has(path) && !before.emptyFiles.has(path);
  let last = first;
  for (const deadline = clock.now() + longestSettleMs; clock.now() < deadline && !signal.aborted; ) {
    await sleep(settleMs, signal, clock);
    const next = await scan(paths);
    if (isSame(last, next) && ![...next.emptyFiles].some(wasFull)) break;
    last = next;
  }
  return last;
}

function isSame(a: Scan, b: Scan): boolean {
  return a.stamps.size === b.stamps.size && [...a.stamps].every(([path, stamp]) => b.stamps.get(path) === stamp);
}

async function scan(paths: readonly string[]): Promise<Scan> {
  const found: Scan = { stamps: new Map(), emptyFiles: new Set(), folders: new Map() };
  for (const path of paths) {
    await visit(path, [], found);
    // The parent sees a file replaced by a rename, and a folder created.
    const parent = found.folders.has(path) ? undefined : await stat(dirname(path)).catch(() => undefined);
    if (parent !== undefined) found.folders.set(dirname(path), parent.ino);
  }
  return found;
}

async function visit(path: string, ancestors: readonly string[], found: Scan): Promise<void> {
  try {
    const stats = await stat(path);
    const inode = `${stats.dev}:${stats.ino}`;
    if (!stats.isDirectory()) {
      found.stamps.set(path, stampOf(stats));
      if (stats.size === 0) found.emptyFiles.add(path);
    } else if (ancestors.length < deepestLevel && !ancestors.includes(inode)) {
      const names = await readdir(path);
      found.stamps.set(path, inode);
      found.folders.set(path, stats.ino);
      // Kubernetes keeps a volume's versions under "..", and they are seen through its links.
      const entries = names.filter((name) => !name.startsWith("..") && name !== ".git" && name !== "node_modules");
      await Promise.all(entries.map((name) => visit(join(path, name), [...ancestors, inode], found)));
    }
  } catch (error) {
    found.stamps.set(path, codeOf(error) ?? "unreadable");
  }
}

/** Keeps one system watch on each folder of the latest scan. */
class FolderEvents {
  onEvent: () => void = () => {};
  readonly #watchFolder: NonNullable<WatchOptions["watchFolder"]>;
  readonly #watches = new Map<string, { readonly inode: number; readonly watcher: FSWatcher }>();

  constructor({ watchFolder = watch }: WatchOptions) {
    this.#watchFolder = watchFolder;
  }

  follow(folders: ReadonlyMap<string, number>): void {
    for (const [folder, { inode, watcher }] of this.#watches) {
      if (folders.get(folder) === inode) continue;
      watcher.close();
      this.#watches.delete(folder);
    }
    for (const [folder, inode] of folders) {
      if (this.#watches.has(folder)) continue;
      try {
        const watcher = this.#watchFolder(folder, () => this.onEvent());
        this.#watches.set(folder, { inode, watcher: watcher.on("error", () => watcher.close()) });
      } catch {
        // Polling covers this folder.
      }
    }
  }
}
