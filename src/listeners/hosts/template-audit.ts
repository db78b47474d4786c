import type { ServiceSink } from "../../autodiscovery/listener.js";
import type { Problem } from "../../integration/problem.js";
import { didYouMean } from "../../runtime/suggest.js";
import type { Host } from "./host.js";

const mostProblems = 100;

/** Warns of each template that hosts name and no check has: a misspelt one would leave them unwatched in silence. */
export class TemplateAudit {
  readonly #sink: ServiceSink;
  /** The identifiers of checks, without those of Kubernetes objects and single hosts. */
  readonly #known = new Set<string>();
  /** By template: the first file and host that name it, and how many hosts do. */
  readonly #uses = new Map<string, { readonly path: string; readonly host: string; count: number }>();

  constructor(sink: ServiceSink) {
    this.#sink = sink;
    sink.watchDemand((identifier, wanted) => {
      if (identifier.includes("://")) return;
      if (wanted) this.#known.add(identifier);
      else this.#known.delete(identifier);
      if (this.#uses.has(identifier)) this.#report();
    });
  }

  setHosts(files: ReadonlyMap<string, { readonly hosts: readonly Host[] }>): void {
    this.#uses.clear();
    for (const [path, { hosts }] of files) {
      for (const { name, templates } of hosts) {
        for (const template of templates.filter((text) => !text.includes("://"))) {
          const use = this.#uses.get(template) ?? { path, host: name, count: 0 };
          use.count++;
          this.#uses.set(template, use);
        }
      }
    }
    this.#report();
  }

  #report(): void {
    const unknown = [...this.#uses].filter(([template]) => !this.#known.has(template)).slice(0, mostProblems);
    const problems = unknown.map(([template, { path, host, count }]): Problem => {
      const hosts = count === 1 ? host : `${host} and ${count - 1} more`;
      const fix = didYouMean(template, [...this.#known]) || " Add it to a check's ad_identifiers, or remove it.";
      const message = `No check has the template "${template}" of ${hosts}.${fix}`;
      return { severity: "warning", source: `file:${path}`, message };
    });
    this.#sink.report("templates", problems);
  }
}
