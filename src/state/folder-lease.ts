import { mkdir, mkdtemp, readdir, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { hostname } from "node:os";
import { join } from "node:path";
import type { Clock } from "../runtime/clock.js";
import { codeOf } from "../runtime/errors.js";
import { hostLockScope, shortHash } from "./host-lock.js";

/** Who holds the lease. Another machine counts as alive once this one has seen it renew. */
export type Holder = "self" | "other" | "other-alive";

interface Claim {
  readonly host: string;
  /** Equal for the processes that the folder's host lock keeps apart. */
  readonly scope: string;
  readonly renewedAtMs: number;
  readonly leaseMs: number;
}

const freeName = "free";
const unwritable = new Set<string | undefined>(["ENOSPC", "EDQUOT", "EROFS", "EACCES"]);

/**
 * Keeps machines that share a folder apart, where a host lock cannot. The lease is the one empty file in `lease/`,
 * and its name says who holds it and when that was renewed. It changes by a rename, which fails if someone else
 * renamed it first. That is a compare-and-swap on NFS too, whatever a client has cached, and it needs no free space.
 *
 * Only the holder of the folder's host lock may call `hold`.
 */
export class FolderLease {
  readonly #folder: string;
  readonly #path: string;
  readonly #leaseMs: number;
  readonly #clock: Clock;
  /** Expiry is measured from when this process saw the names change, so clocks need only agree on their rate. */
  #seen: { readonly names: readonly string[]; readonly atMs: number; readonly renewed: boolean } | undefined;
  #device: number | undefined;
  #ownName: string | undefined;
  #own: Pick<Claim, "host" | "scope"> | undefined;

  constructor(folder: string, leaseMs: number, clock: Clock) {
    this.#folder = folder;
    this.#path = join(folder, "lease");
    this.#leaseMs = leaseMs;
    this.#clock = clock;
  }

  /** Whether another machine has it, or had it a moment ago. */
  async isElsewhere(): Promise<boolean> {
    await this.#readNames();
    return !(await this.#isVacant());
  }

  /** Takes or renews it, if it may. It rejects when the folder is out of reach. */
  async hold(): Promise<Holder> {
    const [first, ...strays] = await this.#readNames();
    if (!(await this.#isVacant())) return this.#seen?.renewed ? "other-alive" : "other";
    const { host, scope } = await this.#identity();
    const name = [host, scope, Math.floor(this.#clock.wall()), Math.ceil(this.#leaseMs)].join("_");
    try {
      if (first === undefined) await this.#create(name);
      else await rename(join(this.#path, first), join(this.#path, name));
      this.#ownName = name;
      // There is more than one file only if a restored backup has brought an earlier name back.
      for (const stray of strays)
        if (stray !== name) await rm(join(this.#path, stray), { recursive: true, force: true });
    } catch (error) {
      if (["ENOENT", "ENOTEMPTY", "EEXIST"].includes(codeOf(error) ?? "")) return "other";
      // A full or read-only disk must not stop a lone agent. It still sees it when another machine takes the lease.
      if (!unwritable.has(codeOf(error))) throw error;
    }
    return "self";
  }

  /** Lets another machine lead at once. If this fails, that one waits for the lease to run out. */
  async release(): Promise<void> {
    if (this.#ownName === undefined) return;
    await rename(join(this.#path, this.#ownName), join(this.#path, freeName)).catch(() => {});
  }

  /** Lists the lease's folder, and notes when its names last changed. */
  async #readNames(): Promise<string[]> {
    const names = await readdir(this.#path).catch(async (error: unknown): Promise<string[]> => {
      if (codeOf(error) !== "ENOENT") throw error;
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      return [];
    });
    const { dev } = await stat(this.#folder);
    // The mount point of a share that has gone looks like a new folder, while the other machine leads on the real one.
    if (names.length === 0 && dev !== (this.#device ?? dev)) throw new Error("its file system is no longer mounted");
    this.#device = dev;
    // A lease that was deleted runs out like any other, since its holder may still be leading.
    if (names.length > 0 && String(names.sort()) !== String(this.#seen?.names)) {
      const [before, now] = [this.#seen?.names, names].map((list) => claimOf(list?.[0] ?? ""));
      this.#seen = { names, atMs: this.#clock.now(), renewed: before !== undefined && before.scope === now?.scope };
    }
    return names;
  }

  async #isVacant(): Promise<boolean> {
    const own = await this.#identity();
    const { names = [], atMs = 0 } = this.#seen ?? {};
    return names.map(claimOf).every((claim) => {
      if (claim === undefined || claim.scope === own.scope) return true;
      // After a reboot, this machine's own clock tells how old its last claim is.
      const ageMs = claim.host === own.host ? this.#clock.wall() - claim.renewedAtMs : 0;
      return Math.max(ageMs, this.#clock.now() - atMs) >= claim.leaseMs;
    });
  }

  async #identity(): Promise<Pick<Claim, "host" | "scope">> {
    this.#own ??= {
      host: shortHash(hostname()),
      scope: shortHash(`${hostLockScope() ?? hostname()} ${await realpath(this.#folder)}`),
    };
    return this.#own;
  }

  /** A folder cannot be renamed over one that holds a file, so only one of two machines succeeds. */
  async #create(name: string): Promise<void> {
    const draft = await mkdtemp(`${this.#path}.`);
    try {
      await writeFile(join(draft, name), "", { mode: 0o600 });
      await rename(draft, this.#path);
    } finally {
      await rm(draft, { recursive: true, force: true });
    }
  }
}

function claimOf(name: string): Claim | undefined {
  const [, host, scope, renewedAtMs, leaseMs] = /^(\w+)_(\w+)_(\d+)_(\d+)$/.exec(name) ?? [];
  if (host === undefined || scope === undefined) return undefined;
  return { host, scope, renewedAtMs: Number(renewedAtMs), leaseMs: Number(leaseMs) };
}
