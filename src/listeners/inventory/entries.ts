/** What Consul and the lists of targets have in common: other programs write their entries, so none is trusted. */
import { isIP } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Service, ServiceSink } from "../../autodiscovery/listener.js";

/** An address ends up in URLs and among a plugin's arguments, so it may hold no markup and look like no flag. */
export function isAddress(host: string): boolean {
  return isIP(host) !== 0 || /^\w[\w.-]{0,252}$/.test(host);
}

/** Leaves out the tags that would be read as a secret's handle, and so put the secret into the check's data. */
export function plainTags(tags: readonly string[]): string[] {
  return tags.filter((tag) => !tag.includes("ENC["));
}

/** Escapes the characters that separate the parts of a service's ID and of a check's identity. */
export function idPart(text: string): string {
  return text.replace(/[%/|\s]/g, encodeURIComponent);
}

/** Turns whole lists of services into the changes between them. */
export class ServiceList {
  readonly #sink: ServiceSink;
  #byId = new Map<string, Service>();

  constructor(sink: ServiceSink) {
    this.#sink = sink;
  }

  replace(services: readonly Service[]): void {
    const before = this.#byId;
    this.#byId = new Map(services.map((service) => [service.id, service]));
    for (const id of before.keys()) if (!this.#byId.has(id)) this.#sink.delete(id);
    for (const [id, service] of this.#byId) if (!isDeepStrictEqual(service, before.get(id))) this.#sink.set(service);
  }
}
