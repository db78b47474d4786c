import { AgentCheck, nextCheck } from "../../collector/agent-check.js";
import { Network, type SharedNetwork } from "./network.js";

/** The base of the built-in checks that use the network. It frees a response's memory after each run. */
export abstract class NetworkCheck extends AgentCheck {
  readonly network: Network;

  constructor(shared: SharedNetwork) {
    super();
    this.network = new Network(shared, nextCheck());
  }

  protected abstract run(signal: AbortSignal): Promise<void>;

  async check(_instance: object, signal: AbortSignal): Promise<void> {
    const { body } = this.network;
    try {
      await this.run(signal);
    } finally {
      if (signal.aborted && body.wantedBytes > body.heldBytes)
        this.warning("The runner has too many large responses at once. Add runners, or run such checks less often.");
      body.release();
    }
  }

  /** Submits a service check that is CRITICAL with `fault` as its message, or OK if there is none. */
  protected verdict(name: string, fault: string | undefined, tags: readonly string[]): void {
    this.serviceCheck(name, fault === undefined ? AgentCheck.OK : AgentCheck.CRITICAL, { tags, message: fault });
  }
}
