import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";

/** Everything that a provider knows about one source object. No configs and no problems means "gone". */
export interface ConfigSnapshot {
  /** Names the object within its provider. Ours use the configs' `source`. */
  readonly key: string;
  readonly configs: readonly Config[];
  readonly problems?: readonly Problem[];
  /** The object could not be read, so its last good configs stay. `configs` counts only when there are none. */
  readonly broken?: boolean;
  /** Where a config, or a variable in it such as `port_grpc`, is written. It opens each later problem's message. */
  readonly locate?: (config: Config, variable?: string) => string;
  /** The part of the source that the object is read with, such as a namespace or a path. See `synced`. */
  readonly scope?: string;
  /** When the object was made, as text that sorts by time. In a full namespace the oldest objects' checks run. */
  readonly created?: string;
}

export interface ConfigSink {
  /** Updates made in one turn, by providers and listeners alike, take effect together. */
  update(snapshot: ConfigSnapshot): void;
  /**
   * Says that the first full read is complete, but for the `unread` scopes: what is missing from those is not known to
   * be gone. A path covers the paths under it, and `""` covers every scope. Call it again when that list changes.
   */
  synced(unread?: readonly string[]): void;
}

/** Read once, or polled. A rejection keeps the previous configs. */
export interface CollectingProvider {
  readonly name: string;
  /** Returns all of its configs. */
  collect(signal: AbortSignal): readonly Config[] | Promise<readonly Config[]>;
  /** Lets a poll skip `collect`. */
  isUpToDate?(signal: AbortSignal): boolean | Promise<boolean>;
}

/** Reports changes as they happen. */
export interface StreamingProvider {
  readonly name: string;
  /** Its first read needs no network, so `loadAndRun` waits for it. */
  readonly local?: boolean;
  /**
   * Returning counts as `synced`, and the sink stays usable. A rejection keeps its configs, and `stream` is
   * called again after a wait; keys that it has not updated again by its next `synced` are then dropped.
   */
  stream(sink: ConfigSink, signal: AbortSignal): void | Promise<void>;
}

export type ConfigProvider = CollectingProvider | StreamingProvider;
