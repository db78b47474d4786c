import type { EtcdClient } from "../etcd/client.js";
import { fillCredentials, readCredential } from "../etcd/credentials.js";
import type { Problem } from "../integration/problem.js";
import { backoffMs, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { unlessAborted } from "../runtime/loops.js";
import type { AgentContext } from "./context.js";
import type { SharedCredentials } from "./credentials.js";
import { readStateFile, stateFiles } from "./state-folder.js";

type Values = Record<string, string>;

/** The replicas' tokens and certificate in etcd, and what a replica does when it starts while etcd is down. */
export class EtcdCredentials implements SharedCredentials {
  readonly description: string;
  readonly source: string;
  readonly #client: EtcdClient;
  readonly #context: AgentContext;
  readonly #signal: AbortSignal;
  #problems: Problem[] = [];

  constructor(client: EtcdClient, context: AgentContext, signal: AbortSignal) {
    this.#client = client;
    this.#context = context;
    this.#signal = signal;
    this.description = `etcd's ${client.keyOf("credentials/")}`;
    this.source = `etcd:${client.keyOf("credentials/")}`;
  }

  read(name: string): Promise<string | undefined> {
    return readCredential(this.#client, name);
  }

  /** A replica that has run before starts with what it had. A new one waits, since no runner would trust its own. */
  async fill(proposed: Values): Promise<Values> {
    if (readStateFile(this.#context.settings.state_dir, stateFiles.certificate) === undefined) {
      return this.#untilFilled(proposed, "Waiting for etcd, which holds the replicas' tokens and certificate");
    }
    return fillCredentials(this.#client, proposed).catch(() => {
      void this.#compareLater(proposed);
      return proposed;
    });
  }

  async offer(name: string, value: string): Promise<string | undefined> {
    return (await this.fill({ [name]: value }))[name];
  }

  problems(): Problem[] {
    return this.#problems;
  }

  async #untilFilled(proposed: Values, effect: string): Promise<Values> {
    let lastMessage = "";
    for (let attempt = 0; ; attempt++) {
      this.#signal.throwIfAborted();
      try {
        const filled = await unlessAborted(fillCredentials(this.#client, proposed), this.#signal);
        if (filled !== undefined) return filled;
      } catch (error) {
        if (messageOf(error) !== lastMessage) this.#context.log.warn({ error: messageOf(error) }, effect);
        lastMessage = messageOf(error);
        await sleep(backoffMs(attempt, 250, 5000), this.#signal);
      }
    }
  }

  /** The state folder may be from before this replica joined the others. The runners' token is followed anyway. */
  async #compareLater(own: Values): Promise<void> {
    const effect = "Using the tokens and certificate of the state folder, until etcd answers";
    const shared = await this.#untilFilled(own, effect).catch(() => own);
    const different = Object.keys(own).filter((name) => name !== "token" && own[name]?.trim() !== shared[name]?.trim());
    if (different.length === 0) return;
    const message = `This replica started while etcd was down, and the others have another ${different.join(", ")}. Restart it.`;
    this.#context.log.error({ source: this.source }, message);
    this.#problems = [...this.#problems, { severity: "error", source: this.source, message }];
  }
}
