import { onTestFinished, vi } from "vitest";
import { createAlerting } from "../../src/agent/alerting.js";
import type { Settings } from "../../src/agent/settings/table.js";
import type { AlertEvent } from "../../src/alerting/reactions/event.js";
import { postJson } from "../../src/alerting/reactions/http.js";
import { markPrefix } from "../../src/alerting/stored-set.js";
import { alertRoutes } from "../../src/api/routes/alerts.js";
import type { CheckedService } from "../../src/autodiscovery/workloads.js";
import { allChecks } from "../../src/clusterchecks/all-checks.js";
import { directSink } from "../../src/clusterchecks/local/direct-sink.js";
import { LocalChecks } from "../../src/clusterchecks/local/local-checks.js";
import type { Blame, DispatchObserver, DispatchView, Placement } from "../../src/clusterchecks/view.js";
import type { SecretAccess } from "../../src/collector/host.js";
import type { RunResult, Status } from "../../src/collector/report.js";
import type { Check } from "../../src/integration/check.js";
import { buildConfig, type Config, type ConfigFields } from "../../src/integration/config.js";
import { type Mapping, mapStrings, type Value } from "../../src/integration/value.js";
import { TagRules } from "../../src/kubernetes/metadata-tags.js";
import { ObjectTags } from "../../src/kubernetes/object-tags.js";
import type { Host } from "../../src/listeners/hosts/host.js";
import { UserError } from "../../src/runtime/errors.js";
import { CheckSet } from "../../src/scheduler/check-set.js";
import type { OpenRecords } from "../../src/state/records.js";
import { adminCaller, type Caller, ForbiddenError } from "../../src/transport/caller.js";
import { testContext } from "../support/context.js";
import { FakeClock } from "../support/fake-clock.js";

/** Records that reach `stored` at a flush, or a second after the change. */
class MemoryStore {
  /** The checks' states. `writes` counts these alone. */
  readonly stored = new Map<string, string>();
  readonly marks = new Map<string, string>();
  readable = true;
  writable = true;
  writes = 0;
  /** What was opened before a crash stores nothing more. */
  generation = 0;

  constructor(readonly clock: FakeClock) {}

  open: OpenRecords = () => {
    const { generation } = this;
    const pending = new Map<string, string | undefined>();
    const flush = async () => {
      if (!this.writable || generation !== this.generation) throw new Error("no space left on device");
      for (const [key, value] of pending) {
        const records = key.startsWith(markPrefix) ? this.marks : this.stored;
        value === undefined ? records.delete(key) : records.set(key, value);
      }
      pending.clear();
    };
    const change = (key: string, value?: string) => {
      if (!key.startsWith(markPrefix)) this.writes++;
      if (pending.size === 0) this.clock.after(1000, () => flush().catch(() => {}));
      pending.set(key, value);
    };
    const load = async () =>
      this.readable ? new Map([...this.stored, ...this.marks]) : Promise.reject(new Error("connection refused"));
    return { load, set: change, delete: change, flush, close: () => flush().catch(() => {}) };
  };
}

export const plainSecrets = (values: Record<string, string> = {}): SecretAccess => ({
  async reveal({ instance }) {
    const reveal = (text: string) => text.replace(/ENC\[(\w+)]/g, (_all, handle) => values[handle] ?? missing(handle));
    return { instance: mapStrings(instance, reveal) as Mapping, initConfig: null };
  },
  release() {},
  mask: (text) => Object.values(values).reduce((masked, value) => masked.replaceAll(value, "********"), text),
});

function missing(handle: string): never {
  throw new Error(`The secret ${handle} does not exist.`);
}

export const hook = { type: "webhook", url: "http://127.0.0.1/hook" };

/**
 * Alerting over a scripted dispatcher, store and clock. A test file that uses it has
 * `vi.mock("../../src/alerting/reactions/http.js")`, and finds what was posted in `posts`.
 */
export class World {
  readonly clock = new FakeClock();
  readonly store = new MemoryStore(this.clock);
  readonly historyStore = new MemoryStore(this.clock);
  readonly posts: (AlertEvent & { url: string })[] = [];
  /** The names of the checks that were asked to run. */
  readonly asked: string[] = [];
  /** Runs before a post counts as delivered. */
  onPost: (body: AlertEvent, url: URL) => unknown = () => {};
  phase: ReturnType<DispatchView["phase"]> = "leading";
  holdsChecks = true;
  runnerKind: "muster" | "stock" = "muster";
  /** Some source of checks cannot be read. */
  isBroken = false;
  current = true;
  /** Most stories let hours pass with no results, which is otherwise a silence. */
  expectsResults = false;
  /** Why no check has a runner, if that is so. */
  waiting = "";
  /** The checks that have no runner, although there is one. */
  waitingNames: string[] = [];
  services: CheckedService[] = [];
  readonly hosts: Host[] = [];
  settings: Partial<Settings> = {};
  blames: Blame[] = [];
  /** Whether namespaces give the tag `team`, through `objectTags`. */
  hasTeams = false;
  readonly objectTags = new ObjectTags(new Map([["Namespace", new TagRules({ team: "team" }, {})]]));
  /** Who calls the routes. */
  caller: Caller = adminCaller;
  readonly local = new LocalChecks();
  alerting!: ReturnType<typeof createAlerting>;
  readonly #set = new CheckSet();
  readonly #configs = new Map<string, Config>();
  readonly #placements = new Map<string, { check: Check; runner: string; lastResult?: RunResult }>();
  #observer: DispatchObserver | undefined;
  #endTerm = async () => {};

  constructor(
    public reactions: Value[] = [hook],
    public passiveKey = "key",
  ) {
    vi.mocked(postJson).mockImplementation(async (url, body) => {
      await this.onPost(body as AlertEvent, url);
      this.posts.push({ ...(body as AlertEvent), url: url.href });
      return {};
    });
    onTestFinished(() => this.stop());
  }

  static async with(instances: Mapping[], reactions?: Value[]) {
    const world = new World(reactions);
    world.configure(instances);
    await world.start();
    return world;
  }

  /** Each of these namespaces has its name as its team. With none, the Namespaces are unread. */
  static async withTeams(namespaces: string[], reactions?: Value[]) {
    const world = new World(reactions);
    world.hasTeams = true;
    for (const name of namespaces) world.objectTags.set("Namespace", name, [`team:${name}`]);
    if (namespaces.length > 0) world.objectTags.namespacesRead();
    await world.start();
    return world;
  }

  async start() {
    const view = {
      phase: () => this.phase,
      placements: (wanted: (check: Check) => boolean = () => true) =>
        (this.phase === "starting" ? [] : this.checks().filter(wanted)).map(({ digest }) => this.#placed(digest)),
      placement: (digest: string) => this.#placed(digest),
      runners: () => (this.waiting === "" ? [{ id: "r", kind: this.runnerKind }] : []),
      blames: () => this.blames,
      quarantined: () => [],
      totals: () => ({ checks: this.#placements.size, waiting: 0 }),
      asDispatched: ({ check }: Placement) => ({ id: `${check.name}:${check.instance.name}:abc`, check }),
      observe: (observer: DispatchObserver) => {
        this.#observer = observer;
        if (this.phase !== "starting") this.sync();
        return () => (this.#observer = undefined);
      },
      runNow: (digest: string) => {
        const { check } = this.#placements.get(digest)!;
        return this.holdsChecks && check.name !== "passive" && this.asked.push(String(check.instance.name)) > 0;
      },
    } as unknown as DispatchView;
    const settings = {
      reactions: this.reactions,
      "passive_checks.key": this.passiveKey,
      reactions_path: "/nonexistent",
      ...this.settings,
    };
    const records: OpenRecords = (name, ...rest) =>
      (name === "history" ? this.historyStore : this.store).open(name, ...rest);
    const parts = { view, records, secrets: plainSecrets({ key: "s3cret" }), clock: this.clock };
    this.alerting = createAlerting(testContext(settings), {
      ...parts,
      ownUrl: "https://127.0.0.1:5005",
      mayBeUnread: (identity) => this.isBroken || this.local.awaits(identity),
      view: allChecks(view, this.local, () => {}),
      objectTags: this.hasTeams ? this.objectTags : undefined,
      services: () => this.services,
      hosts: { all: () => this.hosts, get: (id) => this.hosts.find(({ name }) => id === `host://${name}`) },
      sink: directSink(this.local, "leader", "leader"),
      runTimeoutMs: () => (this.expectsResults ? 30_000 : Infinity),
      needOf: ({ instance }) => (instance.auth_type === "kerberos" ? "an Agent" : "nothing"),
      runsAnywhere: ({ name, nodeName }) => name === "http_check" && nodeName === "",
    });
    const { generation } = this.store;
    const term = new AbortController();
    const isCurrent = () => this.current && generation === this.store.generation;
    const led = this.alerting.lead({ epoch: 1, first: false, isCurrent, signal: term.signal });
    this.#endTerm = async () => {
      term.abort();
      await this.clock.advance(2000);
      await led;
    };
    await vi.waitUntil(() => [...this.alerting.metrics()].some(({ name }) => name === "muster_alert_store_up"), {
      interval: 1,
      timeout: 30_000,
    });
    await this.advance(0);
  }

  #placed(digest: string) {
    const placement = this.#placements.get(digest);
    const reports = this.runnerKind === "muster" && placement?.check.name !== "passive";
    const waiting = this.waitingNames.includes(String(placement?.check.instance.name))
      ? "No runner can take it."
      : this.waiting;
    const runner = waiting === "" && placement?.check.name !== "passive" ? "r" : "";
    return placement && { ...placement, runner, waiting, history: "", reports: reports || waiting !== "" };
  }

  sync() {
    this.phase = "leading";
    this.#observer?.checksChanged({ added: this.checks(), removed: [], replaced: [] });
  }

  async stop() {
    await this.#endTerm();
    this.#endTerm = async () => {};
    for (const placement of this.#placements.values()) placement.lastResult = undefined;
  }

  /** Ends the term with no last flush. */
  async crash() {
    this.store.generation++;
    this.historyStore.generation++;
    await this.stop();
  }

  /** A crash after the store's batch was written, and a new leader. */
  async failOver() {
    await this.advance(1);
    await this.crash();
    await this.start();
  }

  /** Replaces the config of one source. */
  configure(instances: Mapping[], fields: Partial<ConfigFields> = {}) {
    const { name = "http_check", source = `file:${name}.yaml`, serviceId = "" } = fields;
    const config = buildConfig({ name, source, instances, ...fields });
    const old = this.#configs.get(source + serviceId);
    if (old) this.#set.remove(old);
    this.#configs.set(source + serviceId, config);
    this.#set.add(config);
    const changes = this.#set.commit();
    for (const { digest } of [...changes.removed, ...changes.replaced.map(([before]) => before)]) {
      this.#placements.delete(digest);
    }
    for (const check of [...changes.added, ...changes.replaced.map(([, after]) => after)]) {
      this.#placements.set(check.digest, { check, runner: "r" });
    }
    this.#observer?.checksChanged(changes);
  }

  checks() {
    return [...this.#placements.values()].map(({ check }) => check);
  }

  /** By its `name`, or else its `url`. */
  check(name: string) {
    return this.checks().find(({ instance }) => (instance.name ?? instance.url) === name)!;
  }

  advance(seconds: number) {
    return this.clock.advance(seconds * 1000);
  }

  deliver(check: Check, status: number, fields: Partial<RunResult> = {}) {
    const at = this.clock.wall();
    const base = { slotMs: at, startedAtMs: at, durationMs: 1, failed: false, message: `output ${status}` };
    const result = { ...base, status: status as Status, ...fields };
    this.#placements.get(check.digest)!.lastResult = result;
    this.#observer?.result(check, result);
    return result;
  }

  /** One result for each digit, each a second after what came before. */
  async report(name: string, statuses: string, fields?: Partial<RunResult>) {
    for (const digit of statuses) {
      await this.advance(1);
      this.deliver(this.check(name), Number(digit), fields);
      await this.advance(0);
    }
  }

  state(name: string) {
    return this.alerting.stateOf(this.check(name)?.identity ?? "");
  }

  /** What was posted since the last call. */
  told() {
    const fresh = this.posts.slice(this.#toldUpTo);
    this.#toldUpTo = this.posts.length;
    return fresh.map(({ type, name, state }) => `${type} ${name} ${state}`);
  }
  #toldUpTo = 0;

  /** Calls a route as the server would. `path` follows /muster/v1/. */
  async call(method: string, path: string, body?: unknown, token = "key") {
    const url = new URL(path, "http://127.0.0.1/muster/v1/");
    const check = /^passive\/(.*)/.exec(path)?.[1];
    const id = /^downtimes\/(.*)/.exec(path)?.[1];
    const pattern = url.pathname.replace(/passive\/.*/, "passive/:check+").replace(/downtimes\/.*/, "downtimes/:id");
    const route = alertRoutes(this.alerting).find((each) => each.method === method && each.path === pattern)!;
    if (typeof route.access === "function" && !route.access(token)) return { status: 403, body: "" };
    try {
      const reply = await route.handle({
        params: { check: check ?? "", id: id ?? "" },
        query: url.searchParams,
        headers: { authorization: `Bearer ${token}` },
        body: body === undefined ? "" : JSON.stringify(body),
        caller: this.caller,
        onAbandoned() {},
      });
      await this.advance(0);
      return { status: reply.status, body: reply.status === 200 ? JSON.parse(String(reply.body)) : reply.body };
    } catch (error) {
      if (error instanceof ForbiddenError) return { status: 403, body: error.message };
      if (error instanceof UserError) return { status: 400, body: error.message };
      throw error;
    }
  }
}
